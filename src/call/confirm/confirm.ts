// Decides whether a change may run stored work again. Each answer is about the things that changed, so it holds for
// all functions that use them.
import { Queue } from '../../async/queue.js';
import { quietly, type Steps, wait } from '../../async/steps.js';
import { asStoreFailure, FetchkeepError } from '../../errors/errors.js';
import { BoundedMap, getOrCreate } from '../../objects/bounded-map.js';
import { formatDuration } from '../../options/units.js';
import { printable } from '../../text/text.js';
import { markCallersUncacheable } from '../dependencies/dependencies.js';
import type { Lookup } from '../lookup/look-up.js';
import { keptWith } from '../notes/keep.js';
import type { NamedCache } from '../notes/named-cache.js';
import { oncePerName } from '../notes/notes.js';
import { type FunctionRecord, type IdentityChange, noteChanges, updateRecord } from '../notes/record.js';
import { describeMiss } from '../report/log.js';
import { asking, confirmLimitOf } from '../settings/confirm.js';
import type { Call } from '../types.js';
import { describeCost, offerKeep, totalOf, withoutPause } from './cost.js';
import { choose } from './terminal.js';
import type { Outdating } from './types.js';

const MOST_ASKED = 50;
const CHOICES = {
  run: 'run again',
  keep: 'keep the old results: the change does not affect them',
  stop: 'stop',
};

const turns = new Queue<object>();
/** The user's answers, by the marks of the changes. */
const answers = new Map<string, 'run' | 'keep'>();
/** What this process has let run again because it was under the limit. Many small changes add up. */
const unasked = { times: new Map<string, number>(), ms: 0 };
/** For each change that was not answered: the error that its calls get, if any. */
const verdicts = new WeakMap<NamedCache, BoundedMap<string, FetchkeepError | null>>();
const stateOf = oncePerName(() => ({ kept: new Set<string>(), mayRunForFiles: false }));
/** Once the user has said stop, not even a call with new arguments starts. */
let stopped: FetchkeepError | undefined;

/** Gives nothing if the store fails: the call has reported that, and a cache that fails never stops a program. */
function* findOutdating(call: Call<unknown>, found: Lookup<unknown>): Steps<Outdating | undefined> {
  const isOfOtherState = found.tag === 'invalid' && found.isOfOtherState;
  try {
    return found.tag === 'new' || isOfOtherState
      ? yield* call.asFunction!.findOutdating(found.entry)
      : undefined;
  } catch {
    return undefined;
  }
}

/** An answer from an earlier run holds too, so that a run which was interrupted goes on. */
function* answerTo(call: Call<unknown>, { marks, keepable }: Outdating): Steps<'run' | 'keep' | undefined> {
  // Each call may have a file of its own, and the user is not asked about one after the other.
  if (!keepable && stateOf(call.cache.storage.store, call.name).mayRunForFiles) return 'run';
  if (marks.some((mark) => answers.get(mark) === 'run')) return 'run';
  if ((yield* earlierOutcomes(call, marks)).includes('run')) return 'run';
  return keepable && marks.every((mark) => answers.get(mark) === 'keep') ? 'keep' : undefined;
}

function* keep({ cache, name }: Call<unknown>, change: IdentityChange): Steps<void> {
  const { store } = cache.storage;
  const { kept } = stateOf(store, name);
  if (kept.has(change.to.hash)) return;
  try {
    yield* wait(updateRecord(store, name, (record) => Boolean((record.kept = keptWith(record, change)))));
  } catch (error) {
    throw asStoreFailure(error);
  }
  kept.add(change.to.hash);
  noteChanges.count++;
}

/** What earlier runs noted about any of these marks. */
function* earlierOutcomes({ cache }: Call<unknown>, marks: string[]): Steps<('run' | number)[]> {
  const { asked = [] } = yield* cache.earlierRecord();
  return asked.filter(([mark]) => marks.includes(mark)).map(([, outcome]) => outcome);
}

function* noteOutcome(
  { cache }: Call<unknown>,
  names: string[],
  marks: string[],
  outcome: 'run' | number,
): Steps<void> {
  const add = (record: FunctionRecord): boolean => {
    const others = record.asked?.filter(([mark]) => !marks.includes(mark)) ?? [];
    record.asked = [...marks.map((mark) => [mark, outcome] as const), ...others].slice(0, MOST_ASKED);
    return true;
  };
  for (const name of names) yield* wait(quietly(() => updateRecord(cache.storage.store, name, add)));
}

/** Asks if the cost is above the limit. Gives the error for a change that may not run. */
function* judge(call: Call<unknown>, outdating: Outdating, limit: number): Steps<FetchkeepError | null> {
  const { miss, marks, keepable } = outdating;
  const cost = yield* outdating.findCost(true);
  const computeMs = totalOf(cost.times.values());
  const otherMs = unasked.ms - totalOf([...cost.times.keys()].map((key) => unasked.times.get(key) ?? 0));
  // `keep` applies to one function. The rest of a costly change must not then slip under the limit.
  const wasCostly = (yield* earlierOutcomes(call, marks)).some((ms) => Number(ms) > limit);
  if (limit > 0 && computeMs + otherMs <= limit && !wasCostly) {
    for (const [key, ms] of cost.times) unasked.times.set(key, ms);
    unasked.ms = computeMs + otherMs;
    return null;
  }

  const others =
    computeMs > limit || otherMs < 1 ? '' : ` Other changes in this run outdated ${formatDuration(otherMs)}.`;
  const facts = `${describeMiss(miss)}. ${describeCost(call, cost)}${others}`;
  // Before the question, so that the command works however the process ends.
  const command = keepable && (yield* offerKeep(call, keepable));
  const choices = (['run', 'keep', 'stop'] as const).filter((choice) => choice !== 'keep' || keepable);
  const menu = choices.map((choice) => `  ${choice[0]}  ${CHOICES[choice]}`);
  const answer = choose([`fetchkeep: ${call.name} would run again: ${facts}`, ...menu], choices);
  if (answer) asking.hasAnswer = true;
  const otherNames = cost.names.filter((name) => name !== call.name);
  yield* answer === 'run'
    ? noteOutcome(call, cost.names, marks, answer)
    : noteOutcome(call, otherNames, marks, computeMs);
  if (answer === 'run' || answer === 'keep') {
    for (const mark of marks) answers.set(mark, answer);
    if (keepable && answer === 'keep') yield* keep(call, keepable);
    for (const name of keepable ? [] : cost.names)
      stateOf(call.cache.storage.store, name).mayRunForFiles = true;
    return null;
  }

  const toKeep = command
    ? `To keep the old results, run \`${command}\`${otherNames.length > 0 ? '; the other functions give their commands when they are called' : ''}.`
    : 'To keep the old results, undo the change.';
  const message = `${call.name} did not run again: ${facts} ${toKeep} To run again, ${answer ? 'answer r' : 'answer on a terminal'} or set FETCHKEEP_CONFIRM=never.`;
  const error = new FetchkeepError('NOT_CONFIRMED', printable(message), {
    results: cost.times.size,
    computeMs,
  });
  if (answer) stopped = error;
  return error;
}

function* decide(call: Call<unknown>, outdating: Outdating | undefined): Steps<void> {
  if (stopped) throw stopped;
  if (!outdating) return;
  const answer = yield* answerTo(call, outdating);
  if (answer === 'keep') yield* keep(call, outdating.keepable!);
  const limit = confirmLimitOf(call.settings);
  if (answer || limit === Infinity) return;
  const known = getOrCreate(verdicts, call.cache, () => new BoundedMap(1000));
  const id = [limit, call.asFunction!.identity.hash, ...outdating.marks].join();
  if (!known.has(id)) known.set(id, yield* judge(call, outdating, limit));
  const error = known.get(id);
  if (error) throw error;
}

/**
 * Comes between a miss and the run, and throws `NOT_CONFIRMED` if the function may not run. Says whether old results
 * were kept, so that the call has to look again.
 */
export function* confirmRun(call: Call<unknown>, found: Lookup<unknown>): Steps<boolean> {
  function* steps(): Steps<void> {
    // First, since `onMiss` also records a change for `keep`, which must not replace the one that is offered here.
    if (found.tag === 'new') yield* call.asFunction!.onMiss();
    yield* wait(turns.take(turns, decide(call, yield* findOutdating(call, found))));
  }
  try {
    yield* withoutPause(call, steps());
  } catch (error) {
    markCallersUncacheable(call, 'which was not confirmed');
    throw error;
  }
  return stateOf(call.cache.storage.store, call.name).kept.size > 0;
}

/** The figures and the `keep` command for a terminal's line. Nothing if the user has been asked about this change. */
export function adviseOnRerun(
  call: Call<unknown>,
  found: Lookup<unknown>,
): Steps<{ cost?: string; command?: string } | undefined> {
  function* steps(): ReturnType<typeof adviseOnRerun> {
    const outdating = yield* findOutdating(call, found);
    if (!outdating) return {};
    if (outdating.marks.some((mark) => answers.get(mark) === 'run')) return undefined;
    const cost = describeCost(call, yield* outdating.findCost(false));
    return { cost, command: outdating.keepable && (yield* offerKeep(call, outdating.keepable)) };
  }
  return withoutPause(call, steps());
}
