/**
 * Work that is written once, whether or not it has to wait: a generator that yields each promise that it needs.
 * Work that meets no promise, such as a hit on a small file, runs from start to end in one go.
 */
export type Steps<T> = Generator<PromiseLike<unknown>, T, unknown>;

export type Awaitable<T> = T | PromiseLike<T>;

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

/** `yield* wait(x)` is the `await x` of steps. */
export function* wait<T>(value: Awaitable<T>): Steps<T> {
  return (isThenable(value) ? yield value : value) as T;
}

/** Starts the steps at once, and awaits what they yield. */
export function runAsync<T>(steps: Steps<T>): Promise<T> {
  return finish(steps);
}

async function finish<T>(steps: Steps<T>, begun?: IteratorResult<PromiseLike<unknown>, T>): Promise<T> {
  let step = begun ?? steps.next();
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

/** Runs the steps at once, and gives a promise only if they have to wait. */
export function runEagerly<T>(steps: Steps<T>): T | Promise<T> {
  const step = steps.next();
  return step.done ? step.value : finish(steps, step);
}

/** A wait that takes no more than time, so that a caller who cannot await may block for it instead. */
export class Pause implements PromiseLike<void> {
  readonly ms: number;

  /** With 0, it only lets other work run. */
  constructor(ms: number) {
    this.ms = ms;
  }

  then<A, B>(
    onEnd?: ((value: void) => Awaitable<A>) | null,
    onFailure?: ((error: unknown) => Awaitable<B>) | null,
  ): Promise<A | B> {
    return new Promise<void>((resolve) =>
      this.ms === 0 ? setImmediate(resolve) : setTimeout(resolve, this.ms),
    ).then(onEnd, onFailure);
  }
}
