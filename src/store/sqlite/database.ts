import { accessSync, closeSync, constants, existsSync, openSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { pause, PRIVATE_FILE, removeFile } from '../../disk/file-system.js';
import { DATABASE, type Folder } from '../../disk/folder.js';
import { attempt, codeOf, FetchkeepError } from '../../errors.js';
import { load } from '../../load.js';
import { damaged } from '../header.js';

interface Connection {
  query(sql: string, ...parameters: unknown[]): Promise<unknown[]>;
  close(): Promise<unknown>;
}

const FORMAT = 1;
const BUSY_MS = 5000;
const count = (row: 'NEW' | 'OLD', sign: string): string =>
  `INSERT INTO totals VALUES (${row}.name, ${sign}1, ${sign}${row}.size)
   ON CONFLICT (name) DO UPDATE SET entries = entries + excluded.entries, bytes = bytes + excluded.bytes;`;
const SET_UP = [
  // The adapter has made its table by now, so auto_vacuum takes effect only after a VACUUM.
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

function connect(path: string): Connection {
  const { KeyvSqlite } = load('@keyv/sqlite') as typeof import('@keyv/sqlite');
  const adapter = new KeyvSqlite({ uri: `sqlite://${path}`, busyTimeout: BUSY_MS });
  // The first query rejects with the same error.
  adapter.on('error', () => undefined);
  return adapter;
}

/** WAL needs to create files even to read, unless the database is opened as immutable, which the adapter cannot ask for. */
function connectReadOnly(path: string): Promise<Connection> {
  const sqlite = createRequire(load.resolve('@keyv/sqlite'))('sqlite3') as typeof import('sqlite3');
  const uri = pathToFileURL(path).href + (existsSync(`${path}-wal`) ? '' : '?immutable=1');
  return new Promise((resolve, reject) => {
    const database = new sqlite.Database(
      uri,
      sqlite.OPEN_READONLY | sqlite.OPEN_URI | sqlite.OPEN_FULLMUTEX,
      (error) => {
        if (error) reject(error);
        else
          resolve({
            query: promisify<string, unknown[]>(database.all.bind(database)),
            close: promisify(database.close.bind(database)),
          });
      },
    );
  });
}

/** The one database of a folder: made on the first write, reopened when replaced, started anew when corrupt. */
export class Database {
  private readonly folder: Folder;
  private readonly path: string;
  private current?: { inode: string; connection: Promise<Connection> };
  /** The inode of a database that was found corrupt. */
  private corrupt?: string;
  private busy?: { error: unknown; until: number };

  constructor(folder: Folder) {
    this.folder = folder;
    this.path = join(folder.root, DATABASE);
  }

  /** Identifies the file. The creation time is included, since a new file often gets the inode of one just removed. */
  private inode(): string | undefined {
    const stats = statSync(this.path, { throwIfNoEntry: false });
    return stats && `${stats.ino} ${stats.birthtimeMs}`;
  }

  private async exclusively(work: () => Promise<void> | void): Promise<void> {
    const deadline = performance.now() + 2 * BUSY_MS;
    let unlock;
    while (!(unlock = this.folder.tryLock('database'))) {
      if (performance.now() > deadline)
        throw new FetchkeepError('STORE_FAILED', `Another process keeps ${this.path} to itself`);
      await pause(10);
    }
    try {
      await work();
    } finally {
      unlock();
    }
  }

  private async open(): Promise<Connection> {
    const writable = [this.folder.root, this.path].every((path) =>
      attempt(() => accessSync(path, constants.W_OK) ?? true),
    );
    const connection = writable ? connect(this.path) : await connectReadOnly(this.path);
    const format = async (): Promise<number> =>
      ((await connection.query('PRAGMA user_version')) as [{ user_version: number }])[0].user_version;
    try {
      const found = await format();
      if (found > FORMAT)
        throw new FetchkeepError(
          'STORE_FAILED',
          `${this.path} was written by a later fetchkeep. Upgrade, or use another dir`,
        );
      if (found === 0) {
        await this.exclusively(async () => {
          if ((await format()) === 0) for (const statement of SET_UP) await connection.query(statement);
        });
      }
      // In WAL mode a power cut can then lose the last writes, but cannot corrupt.
      await connection.query('PRAGMA synchronous = NORMAL');
      await connection.query('PRAGMA wal_autocheckpoint = 256');
      await connection.query('PRAGMA journal_size_limit = 1100000');
      return connection;
    } catch (error) {
      await connection.close().catch(() => undefined);
      throw error;
    }
  }

  private disconnect(): void {
    this.current?.connection.then((connection) => connection.close()).catch(() => undefined);
    this.current = undefined;
  }

  /** Starts anew if the database was found corrupt. Reading alone never does, so that `verify` can report it. */
  async discardIfCorrupt(): Promise<void> {
    const inode = this.corrupt;
    if (inode === undefined) return;
    this.corrupt = undefined;
    await this.exclusively(() => {
      if (this.inode() !== inode) return;
      for (const suffix of ['-wal', '-shm', '']) removeFile(this.path + suffix);
    });
    if (this.current?.inode === inode) this.disconnect();
  }

  private async run<Row>(create: boolean, sql: string, parameters: unknown[], tries = 5): Promise<Row[]> {
    if (create) await this.discardIfCorrupt();
    let inode = this.inode();
    if (inode === undefined) {
      if (!create) return [];
      this.folder.within(this.folder.root, () => closeSync(openSync(this.path, 'a', PRIVATE_FILE)));
      inode = this.inode() ?? '';
    }
    if (this.current?.inode !== inode) this.disconnect();
    const current = (this.current ??= { inode, connection: this.open() });
    let opened = false;
    const started = performance.now();
    try {
      const connection = await current.connection;
      opened = true;
      return (await connection.query(sql, ...parameters)) as Row[];
    } catch (error) {
      if (!opened && this.current === current) this.current = undefined;
      if (tries === 0) throw error;
      if (isCorrupt(error)) {
        this.corrupt = inode;
        if (!create) throw damaged(`the database ${this.path} is corrupt`);
      } else if (codeOf(error) === 'SQLITE_BUSY' && performance.now() - started < BUSY_MS) {
        // SQLite skips its busy timeout where waiting could deadlock, as when a process turns WAL on.
        await pause(50 * Math.random());
      } else {
        throw error;
      }
      return this.run(create, sql, parameters, tries - 1);
    }
  }

  /** Gives no rows, and makes no database, where there is none. */
  query<Row>(sql: string, ...parameters: unknown[]): Promise<Row[]> {
    return this.run(false, sql, parameters);
  }

  /** After one write has waited in vain, the next ones fail at once for a while. */
  async insert(sql: string, ...parameters: unknown[]): Promise<void> {
    if (this.busy && performance.now() < this.busy.until) throw this.busy.error;
    try {
      await this.run(true, sql, parameters);
    } catch (error) {
      if (codeOf(error) === 'SQLITE_BUSY') this.busy = { error, until: performance.now() + BUSY_MS };
      throw error;
    }
  }
}
