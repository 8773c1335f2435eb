import { createRequire } from 'node:module';
import { FetchkeepError } from './errors.js';

/** Loads a module when its feature is first used. Synchronous, because keys are made before the first `await`. */
export const load = createRequire(import.meta.url);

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
