import { createRequire } from 'node:module';
import { asStoreFailure, attempt, FetchkeepError } from '../errors/errors.js';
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
  loadedPaths: (): string[] => Object.keys(required().cache),
  isLoaded: (path: string): boolean => path in required().cache,
});

/**
 * Call it before loading a dependency that requires modules of Node's. In an ES module, esbuild's stand-in for
 * `require` throws unless there is a global of that name. The global is never removed, since undici requires some modules only as it connects.
 */
export function provideRequire(): void {
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  if (OWN_FILE || attempt(() => require('path') as unknown)) return;
  Object.defineProperty(globalThis, 'require', { value: required(), configurable: true, writable: true });
}

/** Imports a module once, when it is first asked for. */
export function lazy<T>(importer: () => Promise<T>): () => Promise<T> {
  let imported: Promise<T> | undefined;
  return () =>
    (imported ??= importer().catch((error: unknown) => {
      imported = undefined;
      throw asStoreFailure(error);
    }));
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
