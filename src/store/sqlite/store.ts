import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { listFolder, removeFile } from '../../disk/file-system.js';
import type { Folder } from '../../disk/folder.js';
import { orSkip } from '../../disk/skip.js';
import { useTime } from '../../disk/use-time.js';
import { type Awaitable, eager, Pause, runEagerly, type Steps, wait } from '../../async/steps.js';
import { ENTRY_FILE, MAX_FILE_BODY, readEntryFile } from '../entry-file.js';
import { EntryHeader, isDamage, toEntry } from '../header.js';
import type { Cursor, Entry, Listed, NoteKind, Ref, Store, Unlock, Usage } from '../types.js';
import { Database } from './database.js';

const MOST_INLINE_BYTES = 256 << 10;
const PAGE_ROWS = 1000;
const MOST_TOUCHES = 10_000;
const TOUCH_DELAY_MS = 500;

const tasks = new Set<() => Awaitable<void>>();

function runTasks(): void {
  process.off('beforeExit', runTasks);
  for (const task of tasks) void task();
  tasks.clear();
}

/** Runs a task after a moment, or when the script is about to end. */
function soon(task: () => Awaitable<void>): void {
  if (tasks.size === 0) {
    setTimeout(runTasks, TOUCH_DELAY_MS).unref();
    process.on('beforeExit', runTasks);
  }
  tasks.add(task);
}

/** Rows in one database. A large value is a whole entry file beside it, and its row has no body. */
export class SqliteStore implements Store {
  readonly label = 'sqlite';
  readonly maxBytes = MAX_FILE_BODY;
  readonly shared = false;
  readonly expires = false;
  private readonly database: Database;
  private readonly largeValues: string;
  private readonly touches = new Map<string, number>();

  constructor(private readonly folder: Folder) {
    this.database = new Database(folder);
    this.largeValues = join(folder.internal, 'values');
  }

  avoidWriting(): void {
    this.database.avoidsWriting = true;
  }

  private fileOf(key: string): string {
    return join(this.largeValues, `${key}.fk`);
  }

  readonly read = eager(function* (
    this: SqliteStore,
    { key }: Ref,
    skips?: (header: EntryHeader) => boolean,
  ): Steps<Entry | undefined> {
    const [row] = yield* this.database.query<{ header: Buffer; body: Buffer | null }>(
      'SELECT CAST(head AS BLOB) AS header, CAST(body AS BLOB) AS body FROM entries WHERE key = ?',
      key,
    );
    if (!row) return undefined;
    if (row.body) return toEntry(key, row.header, row.body);
    const header = EntryHeader.parse(row.header, key);
    if (skips?.(header)) return undefined;
    const file = yield* wait(readEntryFile(this.fileOf(key), key));
    // The row and the file differ while a write is under way, or after a crash in the middle of one.
    return file?.header.bodyCrc === header.bodyCrc ? { header, body: file.body } : undefined;
  });

  readonly header = eager(function* (this: SqliteStore, { key }: Ref): Steps<EntryHeader | undefined> {
    try {
      const [row] = yield* this.database.query<{ header: Buffer }>(
        'SELECT head AS header FROM entries WHERE key = ?',
        key,
      );
      return EntryHeader.tryParse(row?.header, key);
    } catch (error) {
      // A miss asks this before it writes, and only that write replaces a corrupt database.
      if (isDamage(error)) return undefined;
      throw error;
    }
  });

  readonly write = eager(function* (
    this: SqliteStore,
    { name, key }: Ref,
    header: EntryHeader,
    body: Uint8Array[],
  ): Steps<void> {
    const isLarge = header.bodyLength > MOST_INLINE_BYTES;
    // An empty Buffer would be bound as NULL, which marks a large value.
    const insert = (): Steps<unknown> =>
      this.database.insert(
        `INSERT INTO entries VALUES (?, ?, ?, ?, ?, ${isLarge ? '?' : "coalesce(?, x'')"}) ON CONFLICT (key) DO UPDATE
         SET size = excluded.size, used = excluded.used, head = excluded.head, body = excluded.body`,
        ...[key, name, header.size, useTime(), header.bytes, isLarge ? null : Buffer.concat(body)],
      );
    this.touches.delete(key);
    if (isLarge) {
      const publish = eager(function* (store: SqliteStore, temp: string): Steps<void> {
        yield* insert();
        yield* wait(store.folder.move(temp, store.fileOf(key)));
      });
      yield* wait(this.folder.stage([header.bytes, ...body], (temp) => publish(this, temp)));
    } else {
      yield* insert();
      this.removeLargeValue(key);
    }
  });

  private removeLargeValue(key: string): void {
    if (existsSync(this.fileOf(key))) removeFile(this.fileOf(key));
  }

  readonly renew = eager(function* (this: SqliteStore, { key }: Ref, header: EntryHeader): Steps<void> {
    yield* this.database.query(
      'UPDATE entries SET head = ?1 WHERE key = ?2 AND substr(head, 1, 24) = substr(?1, 1, 24)',
      header.bytes,
      key,
    );
  });

  readonly remove = eager(function* (this: SqliteStore, { key }: Ref): Steps<void> {
    yield* wait(this.database.discardIfCorrupt());
    yield* this.database.query('DELETE FROM entries WHERE key = ?', key);
    this.removeLargeValue(key);
  });

  readonly list = eager(function* (
    this: SqliteStore,
    name: string | undefined,
    onPage: (page: Listed[]) => Awaitable<unknown>,
  ): Steps<void> {
    yield* wait(this.saveTouches());
    for (let after = 0; ;) {
      const rows = yield* this.database.query<Omit<Listed, 'header'> & { id: number; header: Buffer }>(
        `SELECT rowid AS id, name, key, size, used AS usedAt, head AS header FROM entries
         WHERE rowid > ?1 AND (?2 IS NULL OR name = ?2) ORDER BY rowid LIMIT ${PAGE_ROWS}`,
        after,
        name ?? null,
      );
      const page = rows.map(({ name, key, size, usedAt, header }) => ({
        name,
        key,
        size,
        usedAt,
        header: EntryHeader.tryParse(header, key),
      }));
      yield* wait(onPage(page));
      if (rows.length < PAGE_ROWS) return;
      after = rows.at(-1)!.id;
      // The runtime's own driver never lets other work run.
      yield new Pause(0);
    }
  });

  tryLock(key: string): Unlock | undefined {
    return this.folder.tryLock(`${key}.sqlite`);
  }

  /** A write for each hit would double its cost, so uses are saved in batches. */
  touch({ key }: Ref): void {
    this.touches.set(key, useTime());
    if (this.touches.size < MOST_TOUCHES) soon(this.saveTouches);
    else void this.saveTouches();
  }

  private readonly saveTouches = (): Awaitable<void> => {
    if (this.touches.size === 0) return undefined;
    const uses = JSON.stringify(Object.fromEntries(this.touches));
    this.touches.clear();
    // Without them, only the order of eviction is coarser.
    return this.database.tryUpdate(
      'UPDATE entries SET used = uses.value FROM json_each(?) AS uses WHERE entries.key = uses.key',
      uses,
    );
  };

  readonly usage = eager(function* (this: SqliteStore, name?: string): Steps<Usage> {
    const [row] = yield* this.database.query<Usage>(
      'SELECT total(entries) AS entries, total(bytes) AS bytes FROM totals WHERE ?1 IS NULL OR name = ?1',
      name ?? null,
    );
    return row ?? { entries: 0, bytes: 0 };
  });

  readonly peekUsage = this.usage;

  leastUsed(name?: string): Cursor {
    const scope = name === undefined ? [] : [name];
    let after: number[] | undefined;
    function* next(store: SqliteStore): Steps<{ value?: Ref }> {
      if (!after) yield* wait(store.saveTouches());
      const [row] = yield* store.database.query<Ref & { used: number; id: number }>(
        `SELECT name, key, used, rowid AS id FROM entries
           WHERE ${name === undefined ? '' : 'name = ? AND'} (used, rowid) > (?, ?) ORDER BY used, rowid LIMIT 1`,
        ...scope,
        ...(after ?? [-1, 0]),
      );
      if (!row) return {};
      after = [row.used, row.id];
      return { value: { name: row.name, key: row.key } };
    }
    return { next: () => runEagerly(next(this)) };
  }

  readonly readNote = eager(function* (
    this: SqliteStore,
    name: string,
    kind: NoteKind,
  ): Steps<string | undefined> {
    return (yield* this.database.query<{ value: string }>(
      'SELECT value FROM keyv WHERE key = ?',
      `${kind}:${name}`,
    ))[0]?.value;
  });

  readonly writeNote = eager(function* (
    this: SqliteStore,
    name: string,
    kind: NoteKind,
    text: string | undefined,
  ): Steps<void> {
    if (text === undefined) yield* this.database.query('DELETE FROM keyv WHERE key = ?', `${kind}:${name}`);
    else yield* this.database.insert('INSERT OR REPLACE INTO keyv VALUES (?, ?)', `${kind}:${name}`, text);
  });

  readonly compact = eager(function* (this: SqliteStore): Steps<void> {
    yield* wait(this.database.discardIfCorrupt());
    for (const file of orSkip(this.largeValues, 'read', () => listFolder(this.largeValues)) ?? []) {
      if (!ENTRY_FILE.test(file.name)) continue;
      // A row is written before its file, so a file without one is never a write under way.
      const rows = yield* this.database.query(
        'SELECT 1 FROM entries WHERE key = ? AND body IS NULL',
        file.name.slice(0, 64),
      );
      if (rows.length === 0) removeFile(join(this.largeValues, file.name));
    }
    yield* this.database.query('PRAGMA wal_checkpoint(TRUNCATE)');
  });
}
