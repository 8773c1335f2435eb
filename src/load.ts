import { createRequire } from 'node:module';
import { FetchkeepError } from './errors.js';
import { OWN_FILE, runningFile } from './runtime.js';

let made: NodeJS.Require | undefined;
const required = (): NodeJS.Require => (made ??= createRequire(runningFile()));

/**
 * Loads a module when its feature is first used. Synchronous, because keys are made before the first `await`.
 * The build turns `load('literal')` into a `require` that bundlers follow, if it names a dependency or a part of
 * fetchkeep. Anything else, such as an optional peer, is looked for when it runs.
 */
export const load = Object.assign((id: string): unknown => required()(id), {
  resolve: (id: string): string => required().resolve(id),
  isLoaded: (path: string): boolean => path in required().cache,
});

/**
 * For work that makes a dependency require modules of Node's. In an ES module, esbuild's stand-in for `require`
 * throws unless there is a global of that name.
 */
export function withRequire<T>(work: () => T): T {
  if (OWN_FILE || 'require' in globalThis) return work();
  Reflect.set(globalThis, 'require', required());
  try {
    return work();
  } finally {
    Reflect.deleteProperty(globalThis, 'require');
  }
}

/** Imports a module once, when it is first asked for. */
export function lazy<T>(importer: () => Promise<T>): () => Promise<T> {
  let imported: Promise<T> | undefined;
  return () => (imported ??= importer());
}

export function assertInstalled(name: string, major: number, feature: string): void {
  try {
    load.resolve(name);
  } catch (cause) {
    throw new FetchkeepError(
      'MISSING_PACKAGE',
      `${feature} needs a package. Run: npm install keyv@5 ${name}@${major}`,
      { cause },
    );
  }
}
