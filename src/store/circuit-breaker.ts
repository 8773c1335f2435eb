import { codeOf, FetchkeepError } from '../errors/errors.js';

/** Bytes per millisecond that a store is expected to manage at the least: 2 MB/s. */
const SLOWEST_RATE = 2000;

/** Bounds the wait for a remote store. After a failure it refuses at once for a while, so that calls stay prompt. */
export class CircuitBreaker {
  private answers = 0;
  private failure?: { error: unknown; until: number };

  constructor(
    private readonly label: string,
    private readonly limitMs: number,
    private readonly restMs: number,
  ) {}

  /** `bytes` is how much the work moves, which may become known only while it runs. */
  run<T>(work: () => Promise<T>, bytes: number | Promise<number> = 0): Promise<T> {
    if (this.failure && performance.now() < this.failure.until) return Promise.reject(this.failure.error);
    return new Promise((resolve, reject) => {
      // Timer ticks are counted rather than time, so that a blocked event loop is not mistaken for a stalled store.
      let [allowed, ticks, answers] = [this.limitMs / 100, 0, this.answers];
      const allow = (size: number): number => (allowed += size / SLOWEST_RATE / 100);
      if (typeof bytes === 'number') allow(bytes);
      else bytes.then(allow, () => undefined);
      const fail = (error: unknown): void => {
        clearInterval(timer);
        if (codeOf(error) !== undefined) this.failure = { error, until: performance.now() + this.restMs };
        reject(error);
      };
      const timer = setInterval(() => {
        // The wait starts again whenever any request is answered: a store that works through a queue has not stalled.
        if (answers !== this.answers) [ticks, answers] = [0, this.answers];
        if (++ticks >= allowed) fail(new FetchkeepError('STORE_FAILED', `${this.label} does not answer`));
      }, 100);
      work().then((value) => {
        clearInterval(timer);
        this.answers++;
        resolve(value);
      }, fail);
    });
  }
}
