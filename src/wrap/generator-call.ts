import { withTimeout } from '../call/attempts.js';
import { warnRefreshFailed } from '../call/call.js';
import { Computation } from '../call/computation.js';
import type { Mode } from '../call/settings.js';
import type { Computed } from '../call/types.js';
import { assertValid } from '../call/validate.js';
import { decode } from '../codec/decode.js';
import { encode } from '../codec/encode.js';
import type { Encoded } from '../codec/format.js';
import { messageOf } from '../errors.js';
import { isObject } from '../shapes.js';
import type { Entry } from '../store/types.js';
import { FunctionCall } from './function-call.js';
import type { WrappedFunction } from './wrapped-function.js';

type Source = AsyncGenerator<unknown, unknown, unknown>;

/** A consumer may drop a generator without ending it. After this pause, others no longer wait for it. */
const IDLE_MS = 1000;
const META = { kind: 'generator' } as const;

/** All that a generator yielded, and what it returned. */
class Recording {
  items: unknown[] = [];
  result: unknown;
}

/** A generator that has given its first item, inside the retries and the timeout. */
class Started {
  readonly source: Source;
  readonly first: IteratorResult<unknown, unknown>;
  readonly computation = Computation.current();
  computeMs = 0;
  /** Hands the bytes to the call that still holds the lock. */
  deliver?: (encoded: Encoded | string) => void;

  constructor(source: Source, first: IteratorResult<unknown, unknown>) {
    this.source = source;
    this.first = first;
  }
}

/** A miss streams items to the caller as they come, and the lock is held until the generator ends. */
export class GeneratorCall extends FunctionCall {
  private onStart?: (started: Started) => void;

  constructor(wrapped: WrappedFunction, self: unknown, args: unknown[], mode: Mode) {
    super(wrapped, self, args, mode);
    // These two see all the items, so they are applied here.
    this.settings = { ...wrapped.settings, validate: undefined, cacheIf: undefined };
  }

  private async validate(items: unknown[]): Promise<void> {
    const { validate } = this.wrapped.settings;
    if (validate) await assertValid(this.name, validate, items);
  }

  override async decode(entry: Entry): Promise<Recording> {
    const recording = Object.assign(new Recording(), await super.decode(entry));
    await this.validate(recording.items);
    return recording;
  }

  override async run(): Promise<Computed<unknown>> {
    const source = this.invoke() as Source;
    const since = performance.now();
    const started = new Started(source, await withTimeout(source.next(), this.name, this.settings.timeout));
    started.computeMs = performance.now() - since;
    const finish = (): Promise<Encoded | string> =>
      new Promise((resolve) => {
        started.deliver = resolve;
        this.onStart?.(started);
      });
    return { value: started, encode: finish, meta: META, timeTaken: () => started.computeMs };
  }

  /** `begin` takes the call through the cache. That settles first, unless this call is to run the generator. */
  async *stream(begin: () => Promise<unknown>, isCached: boolean): Source {
    const starting = new Promise<Started>((resolve) => (this.onStart = resolve));
    const outcome = begin();
    const value = await Promise.race([starting, outcome]);
    if (value instanceof Started) return yield* this.record(value, isCached ? outcome : undefined);
    // A background refresh has no consumer.
    starting
      .then((started) => drain(this.record(started, Promise.resolve())))
      .catch((error: unknown) => warnRefreshFailed(this, error));
    if (value instanceof Recording) return yield* this.replay(value);
    return yield* value as Source;
  }

  private async *replay({ items, result }: Recording): Source {
    for (const [index, item] of items.entries()) {
      const sent = yield item;
      if (sent === undefined) continue;
      // The recording was made with nothing sent in, so the real generator takes over from here.
      const source = this.call() as Source;
      for (let skipped = 0; skipped <= index; skipped++) await source.next();
      return yield* this.record(new Started(source, await source.next(sent)), undefined);
    }
    return result;
  }

  /** The consumer may change an item before the generator ends. */
  private async copy(item: unknown): Promise<unknown> {
    if (!isObject(item)) return item;
    const { codec, chunks } = await encode(item, this);
    return decode(codec, Buffer.concat(chunks), this);
  }

  private async *record(started: Started, saving: Promise<unknown> | undefined): Source {
    const { source } = started;
    const release = (outcome: Encoded | string): void => {
      started.deliver?.(outcome);
      started.deliver = undefined;
    };
    const refuse = (error: unknown): undefined => {
      this.cache.warn('UNSTORABLE', `what it yields was passed on but not stored: ${messageOf(error)}.`);
      items = undefined;
      release(messageOf(error));
    };
    let items: unknown[] | undefined = saving && [];
    let step = started.first;
    let idle: NodeJS.Timeout | undefined;
    try {
      while (!step.done) {
        if (items) await this.copy(step.value).then((copy) => items?.push(copy), refuse);
        if (started.deliver) idle = setTimeout(release, IDLE_MS, 'its consumer paused');
        let advance: () => Promise<IteratorResult<unknown, unknown>>;
        try {
          const sent = yield step.value;
          if (sent !== undefined) items = undefined;
          advance = () => source.next(sent);
        } catch (error) {
          items = undefined;
          advance = () => source.throw(error);
        }
        clearTimeout(idle);
        const since = performance.now();
        step = await (started.computation?.enter(advance) ?? advance());
        started.computeMs += performance.now() - since;
      }
      if (items) await this.finishRecording(started, items, step.value).then(release);
      return step.value;
    } finally {
      clearTimeout(idle);
      release('it did not run to its end');
      if (!step.done) await source.return(undefined);
      await saving;
    }
  }

  private async finishRecording(
    started: Started,
    items: unknown[],
    result: unknown,
  ): Promise<Encoded | string> {
    await this.validate(items);
    const { cacheIf } = this.wrapped.settings;
    if (cacheIf && !(await cacheIf(items))) return 'cacheIf refused it';
    const pack = (): Promise<Encoded | string> => this.encode({ items, result });
    if (started.deliver) {
      return pack().catch((error: unknown) => {
        this.cache.warn('UNSTORABLE', `what it returns was passed on but not stored: ${messageOf(error)}.`);
        return messageOf(error);
      });
    }
    // The lock is gone, since the consumer paused. The recording is whole all the same.
    const { save } = await import('../call/save.js');
    await save(this, { value: items, encode: pack, meta: META }, started.computeMs, () => false);
    return '';
  }
}

async function drain(source: Source): Promise<void> {
  while (!(await source.next()).done);
}
