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
  let step = steps.next();
  while (blocking && !step.done && step.value instanceof Pause) step = steps.next(step.value.block());
  return step.done ? step.value : finish(steps, step);
}

/** Turns a generator of steps into a function that gives a promise only if it has to wait. */
export function eager<This, Args extends unknown[], T>(
  steps: (this: This, ...args: Args) => Steps<T>,
): (this: This, ...args: Args) => T | Promise<T> {
  return function (...args) {
    return runEagerly(steps.apply(this, args));
  };
}

/** For work whose failure changes nothing. */
export const quietly = eager(function* (work: () => unknown): Steps<void> {
  try {
    yield* wait(work());
  } catch {
    // Each caller explains why it can ignore the failure.
  }
});

let blocking = false;

/** Whether the running steps belong to a synchronous call, so that their I/O must block. */
export const isBlocking = (): boolean => blocking;

/** Hides a promise from a synchronous call, which cannot wait for it and has to repeat the work. */
export const unlessPending = <T>(shared: T): T | undefined =>
  blocking && shared instanceof Promise ? undefined : shared;

/** Runs the steps to their end without the event loop. A promise that they yield fails with `refusal`. */
export function runBlocking<T>(steps: Steps<T>, refusal: () => Error): T {
  const before = blocking;
  try {
    blocking = true;
    let step = steps.next();
    while (!step.done) {
      let value: unknown;
      try {
        blocking = false;
        if (!(step.value instanceof Task)) {
          step.value.then(undefined, () => undefined);
          throw refusal();
        }
        value = step.value.block();
      } catch (error) {
        blocking = true;
        step = steps.throw(error);
        continue;
      }
      blocking = true;
      step = steps.next(value);
    }
    return step.value;
  } finally {
    blocking = before;
  }
}

/**
 * Work that steps hand to whoever runs them. A synchronous function is run this way, so that each level of a
 * recursion keeps few frames on the stack.
 */
export class Task<T> implements PromiseLike<T> {
  constructor(readonly block: () => T) {}

  protected start(): Promise<T> {
    return Promise.resolve().then(this.block);
  }

  then<A, B>(
    onEnd?: ((value: T) => Awaitable<A>) | null,
    onFailure?: ((error: unknown) => Awaitable<B>) | null,
  ): Promise<A | B> {
    return this.start().then(onEnd, onFailure);
  }
}

/** A sleep: a timer for an async call, and a blocking wait for a synchronous one. */
export class Pause extends Task<void> {
  /** With 0, it only lets other work run. */
  constructor(private readonly ms: number) {
    super(() => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms));
  }

  protected override start(): Promise<void> {
    return new Promise((resolve) => (this.ms === 0 ? setImmediate(resolve) : setTimeout(resolve, this.ms)));
  }
}
