import type { Steps } from '../../async/steps.js';
import { dependenciesOf, recordAnew } from '../../call/dependencies/dependencies.js';
import type { NamedCache } from '../../call/notes/named-cache.js';
import type { Computation } from '../../call/run/computation.js';
import type { Mode } from '../../call/settings/settings.js';
import type { Computed, ItemHooks } from '../../call/types.js';
import type { Identity } from '../../identity/identity.js';
import { type KeyParts, materialOf } from '../../key/parts.js';
import type { Meta } from '../../store/header.js';
import { sha256 } from '../../text/text.js';
import { FunctionCall } from '../function-call.js';
import type { WrappedFunction } from '../wrapped-function.js';
import type { ChunkCall } from './chunk-call.js';
import { ChunkWait, OutsideWait } from './scheduler.js';

/** Stands for the arguments after the first. It is never run: it keys them once for all items. */
export class RestCall extends FunctionCall {
  /** The hash of those arguments, which goes into each item's key. */
  mark = '';

  constructor(wrapped: WrappedFunction, self: unknown, rest: unknown[], mode: Mode, isCall: boolean) {
    super(wrapped, self, [undefined, ...rest], mode, isCall, { role: 'rest' });
  }

  protected override finish(cache: NamedCache, parts: KeyParts): void {
    super.finish(cache, parts);
    this.mark = sha256(materialOf('', parts)).slice(0, 32);
  }
}

/** What an item gets of its chunk's run. */
export interface Share {
  value: unknown;
  chunk: ChunkCall;
  run: Computation;
  count: number;
}

/** An item that waits to be sent. */
export interface Waiting {
  item: ItemCall;
  computation: Computation;
}

/** One item of a batch. It goes the way of any call, but where that runs the function, it waits for a chunk. */
export class ItemCall extends FunctionCall implements ItemHooks {
  readonly asItem: ItemHooks = this;
  /** The limits apply to chunks. */
  override readonly limiter = undefined;
  readonly rest: RestCall;
  readonly batch: ItemHooks['batch'];
  private share?: Share;

  constructor(item: unknown, rest: RestCall, mode: Mode, batch: ItemHooks['batch']) {
    super(rest.wrapped, rest.self, rest.args.with(0, item), mode, true, {
      role: 'item',
      identity: rest.identity,
    });
    this.rest = rest;
    this.batch = batch;
  }

  /** No plain call has such a key, whatever its first argument is. */
  protected override finish(cache: NamedCache, { argsText, inputs, files }: KeyParts): void {
    super.finish(cache, { argsText: `item ${this.rest.mark} ${argsText}`, inputs, files });
  }

  override get identities(): Identity[] {
    const { identities } = this.rest;
    return identities.length === 1 ? super.identities : [...super.identities, ...identities.slice(1)];
  }

  override inputFiles(): string[] {
    return [...super.inputFiles(), ...this.rest.inputFiles()];
  }

  override projectPaths(): string[] {
    return [...new Set([...super.projectPaths(), ...this.rest.projectPaths()])];
  }

  /** Another call's chunk may have failed for an item that this one does not have. */
  override sharesFailure({ asItem }: { asItem?: ItemHooks }): boolean {
    return asItem?.batch === this.batch;
  }

  override meta(): Partial<Meta> {
    const { effects } = this.share!.chunk.meta();
    return { ...super.meta(), effects, chunk: effects && this.share!.chunk.key };
  }

  override *checkResult(value: unknown): Steps<string | undefined> {
    const { chunk, run } = this.share!;
    return (yield* chunk.checkResult([], run.computeMs)) ?? (yield* super.checkResult(value, 0));
  }

  *waitAside(waiting: PromiseLike<unknown>): Steps<void> {
    yield new OutsideWait(waiting);
  }

  /** `computation` takes over the record of the chunk's run, and an equal part of its time. */
  *runInChunk(computation: Computation): Steps<Computed<unknown>> {
    const { value, run, count } = (this.share = (yield new ChunkWait<Waiting>({
      item: this,
      computation,
    })) as Share);
    recordAnew(computation, dependenciesOf(run));
    computation.seen = run.seen;
    computation.computeMs = run.computeMs / count;
    return this.computed(value, undefined);
  }
}
