import { Computation } from '../call/run/computation.js';
import { reportRefreshFailure } from '../call/report/report.js';
import type { Computed, FoundEntry } from '../call/types.js';
import { withTimeout } from '../call/run/wait.js';
import { lazy } from '../platform/load.js';
import type { Meta } from '../store/header.js';
import { FunctionCall } from './function-call.js';
import type { Recorder } from './recorder.js';
import { Recording, type Source } from './recording.js';

const recording = lazy(() => import('./recorder.js'));

/** A miss streams items to the caller as they come, and the lock is held until the generator ends. */
export class GeneratorCall extends FunctionCall {
  private onStart?: (recorder: Recorder) => void;

  /** Each consumer runs the generator itself after another one's failure. */
  override sharesFailure(): boolean {
    return false;
  }

  override meta(): Partial<Meta> {
    return { ...super.meta(), kind: 'generator' };
  }

  override decode(entry: FoundEntry): Recording {
    return Object.assign(new Recording(), super.decode(entry));
  }

  inspected(value: unknown): unknown {
    return (value as Recording).items;
  }

  streamOf(value: unknown): Source {
    return (value as Recorder).stream();
  }

  /** Retries and the timeout cover the wait for the first item. The recorder then takes over. */
  override async run(): Promise<Computed<unknown>> {
    const generator = this.invoke() as Source;
    const source = {
      next: (sent?: unknown) => this.observe(() => generator.next(sent)),
      throw: (error: unknown) => this.observe(() => generator.throw(error)),
      return: (value: unknown) => this.observe(() => generator.return(value)),
    };
    const first = await withTimeout(source.next(), this.name, this.settings.timeout);
    const recorder = new (await recording()).Recorder(this, source, first, Computation.current());
    const rest: Computed<unknown>['rest'] = (saveLate) => {
      this.onStart?.(recorder);
      return recorder.whole(saveLate);
    };
    return { value: recorder, content: undefined, rest };
  }

  /** `begin` takes the call through the cache. On a miss, it settles only after the generator has been consumed. */
  async *stream(begin: () => Promise<unknown>): Source {
    const starting = new Promise<Recorder>((resolve) => (this.onStart = resolve));
    const outcome = begin();
    const value = await Promise.race([starting, outcome]);
    if (value instanceof Recording) {
      // After a stale hit, a background refresh starts the generator with no consumer.
      starting
        .then((recorder) => recorder.drain())
        .catch((error: unknown) => reportRefreshFailure(this, error));
      return yield* this.replay(value);
    }
    const { Recorder } = await recording();
    return yield* value instanceof Recorder ? value.stream(outcome) : (value as Source);
  }

  private async *replay({ items, result }: Recording): Source {
    for (const [index, item] of items.entries()) {
      const sent = yield item;
      if (sent === undefined) continue;
      // The recording was made with nothing sent in, so the real generator takes over from here.
      const source = this.invoke() as Source;
      for (let skipped = 0; skipped <= index; skipped++) await source.next();
      const { Recorder } = await recording();
      return yield* new Recorder(this, source, await source.next(sent), undefined).stream();
    }
    return result;
  }
}
