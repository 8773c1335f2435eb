// Gives what a run uses to it and to its callers.
import { resolve } from 'node:path';
import type { Look } from '../../disk/file-state.js';
import type { FileAccess } from '../../disk/observe.js';
import type { Times } from '../../store/header.js';
import { hasOwnTtl } from '../lookup/expiry.js';
import { shortKeysOf } from '../notes/invalidations.js';
import { Computation } from '../run/computation.js';
import { isLeftOut } from '../surroundings/state.js';
import type { Call } from '../types.js';
import type { Folders } from './changed-files.js';
import { Dependencies } from './run-record.js';
import { seeFile, type SeenFile } from './seen-file.js';
import type { UsedCall } from './used-calls.js';

const recorded = new WeakMap<Computation, Dependencies>();

export function recordAnew(computation: Computation, record = new Dependencies()): Dependencies {
  recorded.set(computation, record);
  return record;
}

/**
 * While a function runs, code outside any call may be working for it, as a queue's loop does. `run` stands for that
 * code, and `caller` for it as the caller of cached functions. `names` counts the outermost calls under way.
 */
export const outside: { run?: Computation; caller?: Computation; names: Map<string, number> } = {
  names: new Map(),
};

/** The computation that what is used now is recorded for. */
export function usingNow(): Computation | undefined {
  const computation = Computation.current() ?? outside.run;
  return computation?.call.asFunction && computation;
}

/** An outermost call may be a queue's work for another function. Its own other calls merely run beside it. */
export function callerOf({ name }: Call<unknown>, caller: Computation | undefined): Computation | undefined {
  return caller ?? (outside.names.size > Number(outside.names.has(name)) ? outside.caller : undefined);
}

/** A computation and its callers, each with its record. */
export function* recordsFrom(from: Computation | undefined): Generator<[Computation, Dependencies]> {
  for (
    let each = from;
    each;
    each = each === outside.run || each === outside.caller ? undefined : callerOf(each.call, each.parent)
  ) {
    const record = recorded.get(each);
    if (record) yield [each, record];
  }
}

export const dependenciesOf = (computation: Computation | undefined): Dependencies | undefined =>
  computation && recorded.get(computation);

/** Gives a file to a computation and to all its callers. It is looked at only if the nearest does not have it yet. */
export function addFile(
  from: Computation | undefined,
  path: string,
  look: Look,
  isMarked: boolean,
  see: () => SeenFile | undefined,
): void {
  if (!from || !recorded.get(from)?.files.wants(path, look, isMarked)) {
    for (const [, record] of recordsFrom(from)) record.noteRepeat(path);
    return;
  }
  from.call.asFunction?.beforeUse();
  let file = see();
  for (const [each, record] of file ? recordsFrom(from) : []) {
    record.addFile(path, file!);
    file = { ...file!, via: file!.via ?? each.call.name };
  }
}

export function addWrite(
  from: Computation | undefined,
  given: string,
  access: FileAccess,
  isResult = false,
): void {
  for (const [, { files }] of recordsFrom(from)) {
    files.noteWrite(resolve(given), given, access);
    if (isResult) files.innerResults.add(resolve(given));
  }
}

/** Passes a use of the surroundings up, as far as the first function that ignores it. At a hit, `inner` is the call that hit. */
export function addSurrounding(from: Computation, label: string, state: string, inner?: Call<unknown>): void {
  for (const [{ call }, record] of inner && isLeftOut(inner, label) ? [] : recordsFrom(from)) {
    if (record.surroundings.has(label)) return;
    record.surroundings.set(label, state);
    record.onSurrounding?.();
    if (isLeftOut(call, label)) return;
  }
}

/** For `file()`, and for code that is known to have been loaded. */
export function recordFile(given: string, isMarked = true, from = Computation.current()): void {
  addFile(from, resolve(given), 'content', isMarked, () =>
    seeFile(from!.call.cache.storage.folder.root, given, 'content', isMarked),
  );
}

/** An inner call of `call`, as the callers of `call` record it. */
export function usedThrough({ name, settings }: Call<unknown>, used: UsedCall): UsedCall {
  const isShielded = used.isShielded ?? (hasOwnTtl(settings) || undefined);
  return { ...used, via: used.via ?? name, isShielded };
}

export function addCall(from: Computation | undefined, used: UsedCall): void {
  from?.call.asFunction?.beforeUse();
  for (const [computation, { calls }] of recordsFrom(from)) {
    // A caller has all that its inner calls have, so there is nothing new further up either.
    if (!calls.add(used)) return;
    used = usedThrough(computation.call, used);
  }
}

/** Tells the running function that it has used this call's result, which was made at these times. */
export function recordCall(
  call: Call<unknown>,
  key: string,
  times: Omit<Times, 'expiresAt'>,
  parent: Computation | undefined,
): void {
  const caller = callerOf(call, parent);
  if (!caller) return;
  forgetFailure(call, caller);
  const { cache, settings } = call;
  const ttl = settings.mustAsk ? 0 : settings.ttl;
  addCall(caller, {
    name: call.name,
    dir: cache.storage.folder.root,
    store: cache.storage.store.label,
    ttl: ttl === Infinity ? null : ttl,
    ttlFrom: call.asRequest?.ttlFrom ?? 'function',
    hasOwnTtl: hasOwnTtl(settings) || undefined,
    since: times.createdAt,
    // JSON has no Infinity.
    until: Math.min(times.serverExpiresAt, Number.MAX_SAFE_INTEGER) || undefined,
    seen: cache.notes.invalidations.latest,
    keys: shortKeysOf(call, key),
    rules: settings.rulesMark,
  });
  for (const file of call.asFunction?.inputFiles() ?? []) recordFile(file, true, caller);
}

/** Keeps the running function's result out of the cache, and its callers' too. */
export function markCallersUncacheable(
  call: Call<unknown>,
  why: string,
  caller = Computation.current(),
  failedKey = '',
): void {
  for (const [, { flaws }] of recordsFrom(callerOf(call, caller)))
    if (!flaws.has(failedKey)) flaws.set(failedKey, `it used ${call.name}, ${why}`);
}

export const UNFINISHED = 'it says that it is unfinished';

/**
 * When a call that had failed succeeds, as at a client's retry, its callers may be stored after all, unless their code
 * may have swallowed the error. A job that was polled until it was done is forgiven in any code.
 */
function forgetFailure({ key }: Call<unknown>, caller: Computation): void {
  let isSwallowed = false;
  for (let each: Computation | undefined = caller; each; each = each.parent) {
    const flaws = recorded.get(each)?.flaws;
    isSwallowed ||= each.call.asFunction?.swallowsErrors !== false;
    if (!isSwallowed || flaws?.get(key)?.endsWith(UNFINISHED)) flaws?.delete(key);
  }
}

/** Adds what earlier runs used to fill the state that this one has read, such as a lazy configuration. */
export function inherit(computation: Computation, earlier: Dependencies[]): void {
  for (const [, record] of recordsFrom(computation))
    for (const dependencies of earlier) record.addAll(dependencies);
}

/** A request uses no files, so it needs no script. */
export function foldersOf({ cache, asFunction }: Call<unknown>): Folders {
  return { cacheDir: cache.storage.folder.root, scriptFolder: asFunction?.scriptFolder ?? '' };
}
