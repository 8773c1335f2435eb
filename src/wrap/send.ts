// Takes a call of a wrapped function to the cache, or past it.
import { type Steps, wait } from '../async/steps.js';
import { callCached, callUncached, NotLoaded, offlineMiss } from '../call/call.js';
import { warnOfFailure } from '../call/report/report.js';
import { modeOf } from '../call/settings/mode.js';
import type { Mode } from '../call/settings/settings.js';
import { asStoreFailure, isShortage } from '../errors/errors.js';
import { withPaths } from '../key/copy.js';
import { isMinified } from '../platform/runtime.js';
import { listOfNames } from '../text/text.js';
import { FunctionCall } from './function-call.js';
import type { WrappedFunction } from './wrapped-function.js';

function warnOfUnseen({ cache }: FunctionCall, name: string): void {
  const subject = name.startsWith('package:')
    ? `how ${name.slice('package:'.length)} is set up`
    : `what ${name} holds`;
  // `ignore` cannot name a variable that a minifier has renamed.
  const remedy = isMinified()
    ? 'give the function a `name` and a `version`'
    : `add ignore: ${listOfNames([name])}`;
  cache.warn(
    'UNTRACKED',
    `${subject} cannot be seen, so a change to it would not cause a miss. Put what matters about it, such as a path or a URL, in \`deps\`, and ${remedy}.`,
    name,
  );
}

function warnOfUnmatched({ cache, wrapped }: FunctionCall, name: string, candidates: string[]): void {
  const advice = wrapped.parameterNames.includes(name)
    ? 'It is a parameter: use the `key` option to leave an argument out.'
    : candidates.length > 0
      ? `Perhaps one of these is meant: ${listOfNames(candidates)}.`
      : 'Remove it.';
  cache.warn('UNUSED_IGNORE', `ignore: ${listOfNames([name])} matches nothing that it uses. ${advice}`, name);
}

export function* send(call: FunctionCall, mode: Mode, isRefresh: boolean): Steps<unknown> {
  const { untraceable } = call;
  if (mode === 'off') return yield* callUncached(call, 'off');
  for (const { untracked } of call.identities) for (const name of untracked) warnOfUnseen(call, name);
  for (const { name, candidates } of call.identity.unmatched ?? []) warnOfUnmatched(call, name, candidates);
  if (!untraceable) return yield* callCached(call, mode, isRefresh);
  call.cache.warn('UNTRACEABLE', `not cached, because ${untraceable}.`);
  if (mode === 'offline') throw offlineMiss(call);
  // As a refresh, it is counted but not compared.
  if (mode === 'check') return yield* callCached(call, mode, true);
  return yield* callUncached(call, 'untraceable');
}

export function* callSteps(
  wrapped: WrappedFunction,
  self: unknown,
  args: unknown[],
  isRefresh: boolean,
  onCall?: (call: FunctionCall) => void,
): Steps<unknown> {
  const mode = modeOf(wrapped);
  let isPrepared = false;
  try {
    const call = new FunctionCall(wrapped, self, args, mode);
    onCall?.(call);
    const preparing = call.prepare();
    if (preparing) yield preparing;
    isPrepared = true;
    return yield* send(call, mode, isRefresh);
  } catch (error) {
    // Without a free descriptor, not even the cache's code can be loaded.
    if (!(isPrepared ? error instanceof NotLoaded : isShortage(error))) throw error;
    if (mode === 'offline') throw asStoreFailure(error);
    warnOfFailure(wrapped.dir, wrapped.name, error);
    return yield* wait<unknown>(Reflect.apply(wrapped.fn, self, withPaths(args)));
  }
}
