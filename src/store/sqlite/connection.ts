import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { load } from '../../platform/load.js';
import { bytesOf } from '../../objects/shapes.js';
import type { Awaitable } from '../../async/steps.js';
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

/** WAL needs to create files even to read, unless the database is opened as immutable. */
const readOnlyUri = (path: string): string =>
  pathToFileURL(path).href + (existsSync(`${path}-wal`) ? '' : '?immutable=1');

/** The driver of Keyv's adapter. The adapter itself cannot open a URI, and leaves a file open when it is busy. */
function connectSqlite3(path: string, isWritable: boolean): Promise<Connection> {
  const sqlite = createRequire(load.resolve('@keyv/sqlite'))('sqlite3') as Sqlite3;
  const mode = isWritable ? sqlite.OPEN_READWRITE : sqlite.OPEN_READONLY | sqlite.OPEN_URI;
  return new Promise((resolve, reject) => {
    const database = new sqlite.Database(
      isWritable ? path : readOnlyUri(path),
      mode | sqlite.OPEN_FULLMUTEX,
      (error) => {
        if (error) return reject(error);
        resolve({
          query: promisify(database.all.bind(database)),
          close: promisify(database.close.bind(database)),
        });
      },
    );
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
  const database = new DatabaseSync(isWritable ? path : readOnlyUri(path), { readOnly: !isWritable });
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

/** One process uses one driver: two copies of SQLite would release each other's locks on the file. */
export function connect(path: string, isWritable: boolean): Awaitable<Connection> {
  const builtIn = builtInSqlite();
  if (builtIn) return withCodes(() => connectBuiltIn(builtIn, path, isWritable));
  return connectSqlite3(path, isWritable);
}
