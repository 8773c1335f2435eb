import { isDeepStrictEqual } from 'node:util';
import { type Steps, wait } from '../async/steps.js';
import type { Call } from '../call/types.js';
import { attempt } from '../errors/errors.js';
import type { Identity } from '../identity/identity.js';
import type { KeyedValues } from '../key/arguments.js';
import { snapshot, withPaths } from '../key/copy.js';
import type { KeyParts } from '../key/parts.js';
import { type BatchRole, CallKeyContext } from './key-context.js';
import type { WrappedFunction } from './wrapped-function.js';

/** A call, as it was when its key was made. */
export interface KeyedCall extends Pick<Call<unknown>, 'cache' | 'args' | 'key'> {
  wrapped: WrappedFunction;
  identity: Identity;
  identities: Identity[];
  role: BatchRole | undefined;
  self: unknown;
  /** A snapshot of the arguments, if any is an object. */
  copies: unknown[] | undefined;
  keyed: KeyedValues | undefined;
  parts: KeyParts;
}

function isAsPassed(call: KeyedCall, args: unknown[]): boolean {
  const { self, keyed, copies } = call;
  return keyed
    ? attempt(() => new CallKeyContext(call).keyArguments(self, args).text) === keyed.text
    : attempt(() => isDeepStrictEqual(snapshot(args), copies)) !== false;
}

/** The arguments, or their snapshot if they have changed since the call. Nothing if that has changed too. */
export function argsAsPassed(call: KeyedCall): unknown[] | undefined {
  return call.copies ? [call.args, call.copies].find((args) => isAsPassed(call, args)) : call.args;
}

/** Keeps a result from being stored under the key of other arguments than those that it was computed from. */
export class ArgumentGuard {
  private readonly call: KeyedCall;
  /** The arguments that the function got, before any `file()` became a path. */
  private given?: unknown[];
  private isOriginalLost = false;

  constructor(call: KeyedCall) {
    this.call = call;
  }

  /** The function starts after the call has returned. If the caller has changed an argument since, it gets a copy. */
  argsForRun(): unknown[] {
    const { args, keyed, copies, wrapped } = this.call;
    if (!copies) return args;
    const intact = argsAsPassed(this.call);
    if (intact !== args) this.isOriginalLost = !intact;
    this.given = intact === copies ? snapshot(copies) : args;
    return keyed?.files.length === 0 && !wrapped.settings.key ? this.given : withPaths(this.given);
  }

  private hasChangedDuringRun(): boolean {
    const { call, given } = this;
    if (!given || !call.keyed) return false;
    // The key's text will not do with `key`, which leaves parts out, nor with instances, whose inner caches fill.
    return call.wrapped.settings.key || call.identities.length > 1
      ? attempt(() => isDeepStrictEqual(snapshot(given), call.copies)) === false
      : !isAsPassed(call, given);
  }

  /** Names an argument, a file or a dep that is no longer what the key says. */
  *findChangedInput(isSynchronous: boolean): Steps<string | undefined> {
    const { cache, identity, keyed, parts } = this.call;
    if (this.isOriginalLost) return 'an argument';
    if (this.hasChangedDuringRun()) {
      if (identity.leavesArguments && !isSynchronous) return 'an argument';
      cache.warn(
        'EDITS_ARGUMENT',
        'it changes an argument, which a hit will not do. Let it work on a copy, such as rows.toSorted().',
      );
    }
    if (!keyed || parts.inputs.length === 0) return undefined;
    let now: KeyParts | undefined;
    try {
      now = yield* wait(new CallKeyContext(this.call).keyParts({ ...keyed, later: [] }, identity.files));
    } catch {
      // A file has gone, which is a change too.
    }
    return parts.inputs.find(([, digest], index) => now?.inputs[index]?.[1] !== digest)?.[0];
  }
}
