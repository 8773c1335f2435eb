import { type Awaitable, runAsync, runEagerly, type Steps, unlessPending } from './steps.js';

/** Runs work with the same key one at a time, within this process. */
export class Queue<Key extends object> {
  private readonly latest = new WeakMap<Key, Promise<unknown>>();

  isBusy(key: Key): boolean {
    return this.latest.has(key);
  }

  /** A synchronous call cannot wait, so its work runs at once. */
  take<T>(key: Key, work: Steps<T>): Awaitable<T> {
    const done = unlessPending(this.latest.get(key))?.then(() => runAsync(work)) ?? runEagerly(work);
    if (!(done instanceof Promise)) return done;
    const turn: Promise<unknown> = done
      .catch(() => undefined)
      .then(() => this.latest.get(key) === turn && this.latest.delete(key));
    this.latest.set(key, turn);
    return done;
  }
}
