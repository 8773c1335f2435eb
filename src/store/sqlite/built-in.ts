import { isBuiltin } from 'node:module';
import type { Fields } from '../../objects/shapes.js';

export interface Statement {
  all(...parameters: unknown[]): Fields[];
}

/** The part of `node:sqlite` that is used. */
export interface BuiltInSqlite {
  DatabaseSync: new (
    path: string,
    options: { readOnly: boolean },
  ) => { prepare(sql: string): Statement; close(): void };
}

let loaded: BuiltInSqlite | undefined;

export const hasBuiltInSqlite = (): boolean => isBuiltin('node:sqlite');

/** The runtime's own SQLite, where it has one. */
export function builtInSqlite(): BuiltInSqlite | undefined {
  if (loaded || !hasBuiltInSqlite()) return loaded;
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const { emitWarning } = process;
  // Loading it warns that it is experimental, which the user can do nothing about.
  process.emitWarning = () => undefined;
  try {
    // A bundler would refuse a `require` of a module that it does not know.
    return (loaded = process.getBuiltinModule('node:sqlite') as BuiltInSqlite);
  } finally {
    process.emitWarning = emitWarning;
  }
}
