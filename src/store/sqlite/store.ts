import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { listFolder, removeFile } from '../../disk/file-system.js';
import { type Folder, SYNC_BYTES } from '../../disk/folder.js';
import { useTime } from '../../disk/use-time.js';
import { ENTRY_FILE, MAX_FILE_BODY, readEntryFile } from '../entry-file.js';
import { EntryHeader, toEntry } from '../header.js';
import type { Entry, Listed, NoteKind, Ref, Store, Unlock, Usage } from '../types.js';
import { Database } from './database.js';

const PAGE_ROWS = 5000;
const TOUCH_DELAY_MS = 500;

const tasks = new Set<() => Promise<void>>();

function runTasks(): void {
  process.off('beforeExit', runTasks);
  for (const task of tasks) void task();
  tasks.clear();
}

/** Runs a task after a moment, or when the script is about to end. */
function soon(task: () => Promise<void>): void {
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
  private readonly folder: Folder;
  private readonly database: Database;
  private readonly largeValues: string;
  private readonly touches = new Map<string, number>();

  constructor(folder: Folder) {
    this.folder = folder;
    this.database = new Database(folder);
    this.largeValues = join(folder.internal, 'values');
  }

  private fileOf(key: string): string {
    return join(this.largeValues, `${key}.fk`);
  }

  async read({ key }: Ref): Promise<Entry | undefined> {
    const [row] = await this.database.query<{ header: Buffer; body: Buffer | null }>(
      'SELECT CAST(head AS BLOB) AS header, CAST(body AS BLOB) AS body FROM entries WHERE key = ?',
      key,
    );
    if (!row) return undefined;
    if (row.body) return toEntry(key, row.header, row.body);
    const header = EntryHeader.parse(row.header, key);
    const file = await readEntryFile(this.fileOf(key), key);
    // The row and the file differ while a write is under way, or after a crash in the middle of one.
    return file?.header.bodyCrc === header.bodyCrc ? { header, body: file.body } : undefined;
  }

  async header({ key }: Ref): Promise<EntryHeader | undefined> {
    const [row] = await this.database.query<{ header: Buffer }>(
      'SELECT head AS header FROM entries WHERE key = ?',
      key,
    );
    return EntryHeader.tryParse(row?.header, key);
  }

  async write({ name, key }: Ref, header: EntryHeader, body: Uint8Array[]): Promise<void> {
    const isLarge = header.bodyLength > SYNC_BYTES;
    // An empty Buffer would be bound as NULL, which marks a large value.
    const insert = (): Promise<void> =>
      this.database.insert(
        `INSERT INTO entries VALUES (?, ?, ?, ?, ?, ${isLarge ? '?' : "coalesce(?, x'')"}) ON CONFLICT (key) DO UPDATE
         SET size = excluded.size, used = excluded.used, head = excluded.head, body = excluded.body`,
        ...[key, name, header.size, useTime(), header.bytes, isLarge ? null : Buffer.concat(body)],
      );
    this.touches.delete(key);
    if (isLarge) {
      await this.folder.stage([header.bytes, ...body], async (temp) => {
        await insert();
        await this.folder.move(temp, this.fileOf(key));
      });
    } else {
      await insert();
      this.removeLargeValue(key);
    }
  }

  private removeLargeValue(key: string): void {
    if (existsSync(this.fileOf(key))) removeFile(this.fileOf(key));
  }

  async renew({ key }: Ref, header: EntryHeader): Promise<void> {
    await this.database.query(
      'UPDATE entries SET head = ?1 WHERE key = ?2 AND substr(head, 1, 24) = substr(?1, 1, 24)',
      header.bytes,
      key,
    );
  }

  async remove({ key }: Ref): Promise<void> {
    await this.database.discardIfCorrupt();
    await this.database.query('DELETE FROM entries WHERE key = ?', key);
    this.removeLargeValue(key);
  }

  async list(name?: string): Promise<Listed[]> {
    await this.saveTouches();
    const listed: Listed[] = [];
    for (let after = 0; ;) {
      const rows = await this.database.query<Omit<Listed, 'header'> & { id: number; header: Buffer }>(
        `SELECT rowid AS id, name, key, size, used AS usedAt, head AS header FROM entries
         WHERE rowid > ?1 AND (?2 IS NULL OR name = ?2) ORDER BY rowid LIMIT ${PAGE_ROWS}`,
        after,
        name ?? null,
      );
      for (const { id, header, ...row } of rows) {
        listed.push({ ...row, header: EntryHeader.tryParse(header, row.key) });
        after = id;
      }
      if (rows.length < PAGE_ROWS) return listed;
    }
  }

  async tryLock(key: string): Promise<Unlock | undefined> {
    return this.folder.tryLock(`${key}.sqlite`);
  }

  /** A write for each hit would double its cost, so uses are saved in batches. */
  touch({ key }: Ref): void {
    this.touches.set(key, useTime());
    soon(this.saveTouches);
  }

  private readonly saveTouches = async (): Promise<void> => {
    if (this.touches.size === 0) return;
    const uses = JSON.stringify(Object.fromEntries(this.touches));
    this.touches.clear();
    await this.database
      .query(
        'UPDATE entries SET used = uses.value FROM json_each(?) AS uses WHERE entries.key = uses.key',
        uses,
      )
      .catch(() => undefined);
  };

  async usage(name?: string): Promise<Usage> {
    const [row] = await this.database.query<Usage>(
      'SELECT total(entries) AS entries, total(bytes) AS bytes FROM totals WHERE ?1 IS NULL OR name = ?1',
      name ?? null,
    );
    return row ?? { entries: 0, bytes: 0 };
  }

  async *leastUsed(name?: string): AsyncIterable<Ref> {
    await this.saveTouches();
    const scope = name === undefined ? [] : [name];
    for (let after = [-1, 0]; ;) {
      const [row] = await this.database.query<Ref & { used: number; id: number }>(
        `SELECT name, key, used, rowid AS id FROM entries
         WHERE ${name === undefined ? '' : 'name = ? AND'} (used, rowid) > (?, ?) ORDER BY used, rowid LIMIT 1`,
        ...scope,
        ...after,
      );
      if (!row) return;
      after = [row.used, row.id];
      yield { name: row.name, key: row.key };
    }
  }

  async readNote(name: string, kind: NoteKind): Promise<string | undefined> {
    return (
      await this.database.query<{ value: string }>('SELECT value FROM keyv WHERE key = ?', `${kind}:${name}`)
    )[0]?.value;
  }

  async writeNote(name: string, kind: NoteKind, text: string | undefined): Promise<void> {
    if (text === undefined) await this.database.query('DELETE FROM keyv WHERE key = ?', `${kind}:${name}`);
    else await this.database.insert('INSERT OR REPLACE INTO keyv VALUES (?, ?)', `${kind}:${name}`, text);
  }

  async compact(): Promise<void> {
    await this.database.discardIfCorrupt();
    for (const file of listFolder(this.largeValues)) {
      if (!ENTRY_FILE.test(file.name)) continue;
      // A row is written before its file, so a file without one is never a write under way.
      const rows = await this.database.query(
        'SELECT 1 FROM entries WHERE key = ? AND body IS NULL',
        file.name.slice(0, 64),
      );
      if (rows.length === 0) removeFile(join(this.largeValues, file.name));
    }
    await this.database.query('PRAGMA wal_checkpoint(TRUNCATE)');
  }
}
