import { randomUUID } from 'node:crypto';
import { dirname, join } from 'node:path';
import { removeAtExit, renameWithRetries } from './file-system.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const removals = new Set<() => void>();

/** The package signal-exit ends the process, without an `exit` event, when its listeners are the only ones. */
const passiveListeners = (): number =>
  (Reflect.get(globalThis, Symbol.for('signal-exit: emitter')) as { count?: number } | undefined)?.count ?? 0;

/** A signal that the program does not handle ends it without an `exit` event. It still does, after the removals. */
function onSignal(signal: NodeJS.Signals): void {
  if (process.listenerCount(signal) > 1 + passiveListeners()) return;
  removals.forEach((remove) => remove());
  process.off(signal, onSignal);
  if (process.listenerCount(signal) === 0) process.kill(process.pid, signal);
}

/** Replaces a file outside the cache in one step. Short of `kill -9`, no partial file stays beside it. */
export async function replaceFile<T>(path: string, write: (temp: string) => Promise<T>): Promise<T> {
  const temp = join(dirname(path), `.fetchkeep-${randomUUID()}.tmp`);
  const remove = removeAtExit(temp);
  if (removals.size === 0) for (const signal of SIGNALS) process.prependListener(signal, onSignal);
  removals.add(remove);
  try {
    const result = await write(temp);
    await renameWithRetries(temp, path);
    return result;
  } finally {
    remove();
    removals.delete(remove);
    if (removals.size === 0) for (const signal of SIGNALS) process.off(signal, onSignal);
  }
}
