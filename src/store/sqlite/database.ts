import { closeSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { isWritable, PRIVATE_FILE, removeFile } from '../../disk/file-system.js';
import { DATABASE, type Folder } from '../../disk/folder.js';
import { codeOf, FetchkeepError } from '../../errors/errors.js';
import {
  type Awaitable,
  eager,
  Pause,
  quietly,
  runEagerly,
  type Steps,
  unlessPending,
  wait,
} from '../../async/steps.js';
import { damaged } from '../header.js';
import { BUSY_MS, BusyWait } from './busy.js';
import { connect, type Connection } from './connection.js';

const FORMAT = 1;
const SHORT_PATIENCE_MS = 250;
const MOST_RESTARTS = 5;
const count = (row: 'NEW' | 'OLD', sign: string): string =>
  `INSERT INTO totals VALUES (${row}.name, ${sign}1, ${sign}${row}.size)
   ON CONFLICT (name) DO UPDATE SET entries = entries + excluded.entries, bytes = bytes + excluded.bytes;`;
const SET_UP = [
  // The table of Keyv's adapter, which holds the notes.
  'CREATE TABLE IF NOT EXISTS keyv (key VARCHAR(255) PRIMARY KEY, value TEXT)',
  // There is a table by now, so auto_vacuum takes effect only after a VACUUM.
  'PRAGMA auto_vacuum = FULL',
  'VACUUM',
  'PRAGMA journal_mode = WAL',
  // Keyv's own table holds text. A BLOB saves base64, and columns let a listing skip the values.
  `CREATE TABLE IF NOT EXISTS entries (
     key TEXT PRIMARY KEY, name TEXT NOT NULL, size INTEGER NOT NULL, used REAL NOT NULL, head BLOB NOT NULL, body BLOB)`,
  'CREATE INDEX IF NOT EXISTS by_use ON entries (used)',
  'CREATE INDEX IF NOT EXISTS by_name ON entries (name, used)',
  'CREATE TABLE IF NOT EXISTS totals (name TEXT PRIMARY KEY, entries INTEGER, bytes INTEGER) WITHOUT ROWID',
  `CREATE TRIGGER IF NOT EXISTS added AFTER INSERT ON entries BEGIN ${count('NEW', '+')} END`,
  `CREATE TRIGGER IF NOT EXISTS removed AFTER DELETE ON entries BEGIN ${count('OLD', '-')} END`,
  `CREATE TRIGGER IF NOT EXISTS resized AFTER UPDATE OF size ON entries BEGIN ${count('OLD', '-')} ${count('NEW', '+')} END`,
  `PRAGMA user_version = ${FORMAT}`,
];

const isCorrupt = (error: unknown): boolean =>
  ['SQLITE_NOTADB', 'SQLITE_CORRUPT'].includes(codeOf(error) ?? '');

function* formatOf(connection: Connection): Steps<number> {
  const rows = yield* wait(connection.query('PRAGMA user_version'));
  return (rows as [{ user_version: number }])[0].user_version;
}

function* setUp(connection: Connection): Steps<void> {
  if ((yield* formatOf(connection)) === 0)
    for (const statement of SET_UP) yield* wait(connection.query(statement));
}

/** The one database of a folder: made on the first write, reopened when replaced, started anew when corrupt. */
export class Database {
  private readonly path: string;
  /** `stamp` is set for a connection that only reads. */
  private current?: { inode: string; stamp?: string; connection: Awaitable<Connection> };
  /** Whether to read without changing any file, until there is something to write. */
  avoidsWriting = false;
  private hasWritten = false;
  /** A connection shares SQLite's index with the others of this process, so the last one must have closed. */
  private closing?: Promise<unknown>;
  /** The inode of a database that was found corrupt. */
  private corrupt?: string;
  private readonly busy = new BusyWait();

  constructor(private readonly folder: Folder) {
    this.path = join(folder.root, DATABASE);
  }

  /** Identifies the file. The creation time is included, since a new file often gets the inode of one just removed. */
  private inode(): string | undefined {
    const stats = statSync(this.path, { throwIfNoEntry: false });
    return stats && `${stats.ino} ${stats.birthtimeMs}`;
  }

  private *exclusively(work: () => Awaitable<void>): Steps<void> {
    const deadline = performance.now() + 2 * BUSY_MS;
    let unlock;
    while (!(unlock = this.folder.tryLock('database'))) {
      if (performance.now() > deadline)
        throw new FetchkeepError('STORE_FAILED', `Another process keeps ${this.path} to itself`);
      yield new Pause(10);
    }
    try {
      yield* wait(work());
    } finally {
      unlock();
    }
  }

  /** A connection that only reads does not see what others write, so it is replaced when this changes. */
  private stamp(): string {
    return [this.path, `${this.path}-wal`]
      .map((path) => statSync(path, { throwIfNoEntry: false }))
      .map((stats) => `${stats?.mtimeMs} ${stats?.size}`)
      .join();
  }

  private *open(writable: boolean): Steps<Connection> {
    yield* wait(unlessPending(this.closing));
    const connection = yield* connect(this.path, writable);
    try {
      yield* wait(connection.query('PRAGMA busy_timeout = 0'));
      const found = yield* formatOf(connection);
      if (found > FORMAT)
        throw new FetchkeepError(
          'STORE_FAILED',
          `${this.path} was written by a later fetchkeep. Upgrade, or use another dir`,
        );
      if (found === 0) yield* this.exclusively(() => runEagerly(setUp(connection)));
      // In WAL mode a power cut can then lose the last writes, but cannot corrupt.
      yield* wait(connection.query('PRAGMA synchronous = NORMAL'));
      yield* wait(connection.query('PRAGMA wal_autocheckpoint = 256'));
      yield* wait(connection.query('PRAGMA journal_size_limit = 1100000'));
      return connection;
    } catch (error) {
      yield* wait(quietly(() => connection.close()));
      throw error;
    }
  }

  private disconnect(): void {
    const { current } = this;
    if (!current) return;
    this.current = undefined;
    function* close(): Steps<void> {
      yield* wait((yield* wait(current!.connection)).close());
    }
    const closing = quietly(() => runEagerly(close()));
    if (closing) this.closing = closing.then(() => (this.closing = undefined));
  }

  /** Starts anew if the database was found corrupt. Reading alone never does, so that `verify` can report it. */
  readonly discardIfCorrupt = eager(function* (this: Database): Steps<void> {
    const inode = this.corrupt;
    if (inode === undefined) return;
    this.corrupt = undefined;
    yield* this.exclusively(() => {
      if (this.inode() !== inode) return;
      for (const suffix of ['-wal', '-shm', '']) removeFile(this.path + suffix);
    });
    if (this.current?.inode === inode) this.disconnect();
  });

  private *queryOnce(inode: string, sql: string, parameters: unknown[]): Steps<unknown[]> {
    const { inode: opened, stamp } = this.current ?? {};
    if (opened !== inode || (stamp !== undefined && stamp !== this.stamp())) this.disconnect();
    if (!unlessPending(this.current?.connection)) {
      const writable =
        (this.hasWritten || !this.avoidsWriting) && [this.folder.root, this.path].every(isWritable);
      this.current = {
        inode,
        stamp: writable ? undefined : this.stamp(),
        connection: runEagerly(this.open(writable)),
      };
    }
    const current = this.current!;
    try {
      current.connection = yield* wait(current.connection);
    } catch (error) {
      if (this.current === current) this.current = undefined;
      throw error;
    }
    return yield* wait(current.connection.query(sql, ...parameters));
  }

  private *run<Row>(create: boolean, sql: string, parameters: unknown[], patienceMs = BUSY_MS): Steps<Row[]> {
    if (!this.hasWritten && !sql.startsWith('SELECT')) {
      this.hasWritten = true;
      if (this.avoidsWriting && this.current?.stamp !== undefined) this.disconnect();
    }
    for (let corruptions = 0; ;) {
      if (create) yield* wait(this.discardIfCorrupt());
      let inode = this.inode();
      if (inode === undefined) {
        if (!create) return [];
        this.folder.within(this.folder.root, () => closeSync(openSync(this.path, 'a', PRIVATE_FILE)));
        inode = this.inode() ?? '';
      }
      try {
        const rows = yield* this.busy.run(() => this.queryOnce(inode, sql, parameters), patienceMs);
        if (/^(INSERT|UPDATE|DELETE)/.test(sql)) this.busy.reset();
        return rows as Row[];
      } catch (error) {
        if (!isCorrupt(error) || ++corruptions > MOST_RESTARTS) throw error;
        this.corrupt = inode;
        if (!create) throw damaged(`the database ${this.path} is corrupt`);
      }
    }
  }

  /** Gives no rows, and makes no database, where there is none. */
  query<Row>(sql: string, ...parameters: unknown[]): Steps<Row[]> {
    return this.run<Row>(false, sql, parameters);
  }

  insert(sql: string, ...parameters: unknown[]): Steps<unknown> {
    return this.run(true, sql, parameters);
  }

  /** For a write that nobody should wait long for, and whose failure changes little. */
  tryUpdate(sql: string, ...parameters: unknown[]): Awaitable<void> {
    return quietly(() => runEagerly(this.run(false, sql, parameters, SHORT_PATIENCE_MS)));
  }
}
