import { constants, copyFileSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { unobserved } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import { load } from '../../platform/load.js';
import { bytesOf } from '../../objects/shapes.js';
import { type Awaitable, type Steps, wait } from '../../async/steps.js';
import { type BuiltInSqlite, builtInSqlite, type Statement } from './built-in.js';

export interface Connection {
  query(sql: string, ...parameters: unknown[]): Awaitable<unknown[]>;
  close(): Awaitable<unknown>;
}

/** The part of the sqlite3 package that is used. */
interface Sqlite3 {
  OPEN_READONLY: number;
  OPEN_READWRITE: number;
  OPEN_URI: number;
  OPEN_FULLMUTEX: number;
  Database: new (
    path: string,
    mode: number,
    onOpen: (error: Error | null) => void,
  ) => {
    all(sql: string, ...rest: unknown[]): void;
    close(onClose: (error: Error | null) => void): void;
  };
}

const ERROR_CODES: Record<number, string> = {
  5: 'SQLITE_BUSY',
  8: 'SQLITE_READONLY',
  13: 'SQLITE_FULL',
  11: 'SQLITE_CORRUPT',
  26: 'SQLITE_NOTADB',
};

/** WAL creates and changes files even to read, unless the database is immutable or its index is read-only. */
const readOnlyUri = (path: string): string =>
  pathToFileURL(path).href + (existsSync(`${path}-wal`) ? '?readonly_shm=1' : '?immutable=1');

/** The driver of Keyv's adapter. The adapter itself cannot open a URI, and leaves a file open when it is busy. */
function connectSqlite3(path: string, isWritable: boolean): Promise<Connection> {
  const sqlite = createRequire(load.resolve('@keyv/sqlite'))('sqlite3') as Sqlite3;
  const mode = isWritable ? sqlite.OPEN_READWRITE : sqlite.OPEN_READONLY | sqlite.OPEN_URI;
  return new Promise((resolve, reject) => {
    const database = new sqlite.Database(path, mode | sqlite.OPEN_FULLMUTEX, (error) => {
      if (error) return reject(error);
      resolve({
        query: promisify(database.all.bind(database)),
        close: promisify(database.close.bind(database)),
      });
    });
  });
}

/** Gives an error the code that sqlite3 gives it. */
function withCodes<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    const code = ERROR_CODES[((error as { errcode?: number }).errcode ?? 0) & 0xff];
    throw code ? Object.assign(error as Error, { code }) : error;
  }
}

function connectBuiltIn({ DatabaseSync }: BuiltInSqlite, path: string, isWritable: boolean): Connection {
  const database = new DatabaseSync(path, { readOnly: !isWritable });
  const statements = new Map<string, { statement: Statement; order: number[] }>();
  const prepare = (sql: string): { statement: Statement; order: number[] } => {
    // Some versions take `?1` for a name, so each mention gets a parameter of its own.
    const order = Array.from(sql.matchAll(/\?(\d?)/g), ([, number], index) =>
      number ? Number(number) - 1 : index,
    );
    return { statement: database.prepare(sql.replace(/\?\d/g, '?')), order };
  };
  return {
    query: (sql, ...parameters) =>
      withCodes(() => {
        const prepared = statements.get(sql) ?? prepare(sql);
        // A pragma does its work when it is prepared.
        if (!sql.startsWith('PRAGMA')) statements.set(sql, prepared);
        const rows = prepared.statement.all(...prepared.order.map((index) => parameters[index]));
        for (const row of rows)
          for (const name in row) if (ArrayBuffer.isView(row[name])) row[name] = bytesOf(row[name]);
        return rows;
      }),
    close: () => database.close(),
  };
}

/** The first releases of `node:sqlite` take a URI for a file's name. */
const takesUris = ({ DatabaseSync }: BuiltInSqlite): boolean =>
  attempt(() => [new DatabaseSync('file::memory:', { readOnly: true }).close()]) !== undefined;

/** A copy in a temp folder, which goes at exit or when `remove` is called. */
function copyOf(path: string): { path: string; remove: () => void } {
  const folder = mkdtempSync(join(tmpdir(), 'fetchkeep-'));
  const copy = join(folder, basename(path));
  const remove = (): void => {
    process.off('exit', remove);
    attempt(() => rmSync(folder, { recursive: true }));
  };
  process.on('exit', remove);
  for (const suffix of ['', '-wal'].filter((each) => existsSync(path + each)))
    copyFileSync(path + suffix, copy + suffix, constants.COPYFILE_FICLONE);
  return { path: copy, remove };
}

/** One process uses one driver: two copies of SQLite would release each other's locks on the file. */
export function* connect(path: string, isWritable: boolean): Steps<Connection> {
  const builtIn = builtInSqlite();
  const open = (name: string): Awaitable<Connection> =>
    builtIn ? withCodes(() => connectBuiltIn(builtIn, name, isWritable)) : connectSqlite3(name, isWritable);
  if (isWritable) return yield* wait(open(path));
  // A log cannot be read without its index, which would have to be made beside it.
  const lacksIndex = existsSync(`${path}-wal`) && !existsSync(`${path}-shm`);
  if (!lacksIndex && (!builtIn || takesUris(builtIn))) return yield* wait(open(readOnlyUri(path)));
  const copy = unobserved(() => copyOf(path));
  try {
    const connection = yield* wait(open(copy.path));
    return { ...connection, close: () => Promise.resolve(connection.close()).finally(copy.remove) };
  } catch (error) {
    copy.remove();
    throw error;
  }
}
