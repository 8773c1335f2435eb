import type { Awaitable, Steps } from '../../async/steps.js';
import type { Mode, Settings } from '../../call/settings/settings.js';
import type { Call, Computed } from '../../call/types.js';
import { FetchkeepError } from '../../errors/errors.js';
import type { Identity } from '../../identity/identity.js';
import { describe, sha256 } from '../../text/text.js';
import { FunctionCall } from '../function-call.js';

/** One run of a batch's function, for several items. It has no entry: each of its items stores its own. */
export class ChunkCall extends FunctionCall {
  override readonly settings: Settings;
  readonly isDoubted: boolean;
  private readonly items: FunctionCall[];
  private readonly rest: FunctionCall;
  private verdict?: { why: string | undefined };

  /** `rest` is the call that has keyed the other arguments. */
  constructor(items: FunctionCall[], rest: FunctionCall, mode: Mode) {
    const args = [items.map((item) => item.argsForRun()[0]), ...rest.argsForRun().slice(1)];
    super(rest.wrapped, rest.self, args, mode, true, { role: 'chunk', identity: rest.identity });
    this.items = items;
    this.rest = rest;
    this.isDoubted = items.some((item: Call<unknown>) => item.isDoubted);
    this.settings = { ...rest.settings, validate: undefined };
  }

  protected override keyFor(): string {
    return sha256(this.entryKeys.join());
  }

  protected override get entryKeys(): string[] {
    return this.items.map(({ key }) => key);
  }

  override get identities(): Identity[] {
    return [...new Set(this.items.flatMap(({ identities }) => identities))];
  }

  /** Each attempt gets an array of its own, which the function may use up. */
  override argsForRun(): unknown[] {
    return [[...(this.args[0] as unknown[])], ...this.args.slice(1)];
  }

  private checked(computed: Computed<unknown>): Computed<unknown> {
    const [{ value }, { length }] = [computed, this.items];
    if (Array.isArray(value) && value.length === length) return computed;
    const found = Array.isArray(value)
      ? `${value.length} ${value.length === 1 ? 'result' : 'results'}`
      : describe(value);
    throw new FetchkeepError(
      'BAD_BATCH',
      `${this.name} got ${length} ${length === 1 ? 'item' : 'items'}, and returned ${found}. Nothing of that was stored. With \`batch\`, return an array with one result for each item, in their order.`,
      { expected: String(length), found },
    );
  }

  override run(): Awaitable<Computed<unknown>> {
    const running = super.run();
    return running instanceof Promise
      ? running.then((computed: Computed<unknown>) => this.checked(computed))
      : this.checked(running as Computed<unknown>);
  }

  /** Each of its items calls this before it is stored, so the first answer is kept. */
  override *checkResult(value: unknown, computeMs: number): Steps<string | undefined> {
    this.verdict ??= {
      why: (yield* super.checkResult(value, computeMs)) ?? (yield* this.rest.checkResult(value, computeMs)),
    };
    return this.verdict.why;
  }
}
