import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { load } from '../../load.js';
import { bytesOf } from '../../shapes.js';
import type { Awaitable } from '../../steps.js';
import { type BuiltInSqlite, builtInSqlite, type Statement } from './built-in.js';

export interface Connection {
  query(sql: string, ...parameters: unknown[]): Awaitable<unknown[]>;
  close(): Awaitable<unknown>;
}

export const BUSY_MS = 5000;
/** The runtime's driver blocks the event loop while it waits, so it waits in short turns. */
const BLOCKING_BUSY_MS = 10;
const ERROR_CODES: Record<number, string> = { 5: 'SQLITE_BUSY', 11: 'SQLITE_CORRUPT', 26: 'SQLITE_NOTADB' };

/** WAL needs to create files even to read, unless the database is opened as immutable. */
const readOnlyUri = (path: string): string =>
  pathToFileURL(path).href + (existsSync(`${path}-wal`) ? '' : '?immutable=1');

function connectAdapter(path: string): Connection {
  const { KeyvSqlite } = load('@keyv/sqlite') as typeof import('@keyv/sqlite');
  const adapter = new KeyvSqlite({ uri: `sqlite://${path}`, busyTimeout: BUSY_MS });
  // The first query rejects with the same error.
  adapter.on('error', () => undefined);
  return adapter;
}

/** The adapter cannot open a URI. */
function connectSqlite3ReadOnly(path: string): Promise<Connection> {
  const sqlite = createRequire(load.resolve('@keyv/sqlite'))('sqlite3') as typeof import('sqlite3');
  return new Promise((resolve, reject) => {
    const database = new sqlite.Database(
      readOnlyUri(path),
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
  database.prepare(`PRAGMA busy_timeout = ${BLOCKING_BUSY_MS}`).all();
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
  return isWritable ? connectAdapter(path) : connectSqlite3ReadOnly(path);
}
