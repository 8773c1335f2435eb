/**
 * Work that is written once, whether or not it has to wait: a generator that yields each promise that it needs.
 * Work that meets no promise, such as a hit on a small file, runs from start to end in one go.
 */
export type Steps<T> = Generator<PromiseLike<unknown>, T, unknown>;

export type Awaitable<T> = T | PromiseLike<T>;

/** `yield* wait(x)` is the `await x` of steps. */
export function* wait<T>(value: Awaitable<T>): Steps<T> {
  const isPromise = typeof (value as Partial<PromiseLike<T>> | null | undefined)?.then === 'function';
  return (isPromise ? yield value as PromiseLike<T> : value) as T;
}

/** Starts the steps at once, and awaits what they yield. */
export async function runAsync<T>(steps: Steps<T>): Promise<T> {
  let step = steps.next();
  while (!step.done) {
    let value: unknown;
    try {
      value = await step.value;
    } catch (error) {
      step = steps.throw(error);
      continue;
    }
    step = steps.next(value);
  }
  return step.value;
}
