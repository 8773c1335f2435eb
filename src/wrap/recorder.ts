import type { Computation } from '../call/run/computation.js';
import type { Call, Computed } from '../call/types.js';
import { assertValid } from '../call/lookup/validate.js';
import { decode } from '../codec/decode.js';
import { encode } from '../codec/encode.js';
import { messageOf } from '../errors/errors.js';
import { isObject } from '../objects/shapes.js';
import { runAsync, type Steps } from '../async/steps.js';
import { Recording, type Source } from './recording.js';

/** A consumer may drop a generator without ending it. After a pause this long, the lock is given up. */
const IDLE_MS = 1000;

type Steppable = Pick<Source, 'next' | 'throw' | 'return'>;
type Step = IteratorResult<unknown, unknown>;

/** Passes a running generator's items on to its consumer, and keeps copies of them for the entry. */
export class Recorder {
  private readonly call: Call<unknown>;
  private readonly source: Steppable;
  private readonly first: Step;
  private readonly computation: Computation | undefined;
  /** Unset while nothing is to be stored. */
  private items?: unknown[];
  /** Hands the whole result to `save`. Set for as long as that waits, with the lock held. */
  private deliver?: (computed: Computed<unknown>) => void;
  private saveLate!: (computed: Computed<unknown>) => Steps<unknown>;

  constructor(call: Call<unknown>, source: Steppable, first: Step, computation: Computation | undefined) {
    this.call = call;
    this.source = source;
    this.first = first;
    this.computation = computation;
  }

  /** Starts the recording. Resolves when the generator ends, or to a refusal when it will not. */
  whole(saveLate: Recorder['saveLate']): Promise<Computed<unknown>> {
    this.saveLate = saveLate;
    this.items = [];
    return new Promise((resolve) => (this.deliver = resolve));
  }

  private release(refusal: string): void {
    this.deliver?.({ value: undefined, content: undefined, refusal });
    this.deliver = undefined;
  }

  /** A copy, since the consumer may change the item before the generator ends. */
  private async keep(item: unknown): Promise<void> {
    const { cache, asFunction } = this.call;
    const { codecOptions } = asFunction!;
    try {
      const encoded = isObject(item) && (await runAsync(encode(item, codecOptions)));
      this.items?.push(encoded ? decode(encoded.codec, Buffer.concat(encoded.chunks), codecOptions) : item);
    } catch (error) {
      cache.warn('UNSTORABLE', `what it yields was passed on but not stored: ${messageOf(error)}.`);
      this.items = undefined;
      this.release(messageOf(error));
    }
  }

  private async finish(items: unknown[], result: unknown): Promise<void> {
    const content = { items, result };
    const computed = { value: Object.assign(new Recording(), content), content };
    await runAsync(assertValid(this.call, computed.value));
    // If the consumer paused, the lock is gone, but the recording is whole all the same.
    if (this.deliver) this.deliver(computed);
    else await runAsync(this.saveLate(computed));
    this.deliver = undefined;
  }

  /** Yields what the generator yields. It ends only once `saving` has, so that the entry is there by then. */
  async *stream(saving?: Promise<unknown>): Source {
    const { source } = this;
    let step = this.first;
    let idle: NodeJS.Timeout | undefined;
    try {
      while (!step.done) {
        if (this.items) await this.keep(step.value);
        if (this.deliver) idle = setTimeout(() => this.release('its consumer paused'), IDLE_MS);
        let advance: () => Promise<Step>;
        try {
          const sent = yield step.value;
          if (sent !== undefined) this.items = undefined;
          advance = () => source.next(sent);
        } catch (error) {
          this.items = undefined;
          advance = () => source.throw(error);
        }
        clearTimeout(idle);
        step = await (this.computation?.enter(advance) ?? advance());
      }
      if (this.items) await this.finish(this.items, step.value);
      return step.value;
    } finally {
      clearTimeout(idle);
      this.release('it did not run to its end');
      if (!step.done) await source.return(undefined);
      await saving;
    }
  }

  async drain(): Promise<void> {
    for (const stream = this.stream(); !(await stream.next()).done;);
  }
}
