import { BoundedMap } from '../../objects/bounded-map.js';
import { formatDuration } from '../../options/units.js';
import type { Steps } from '../../async/steps.js';
import { isCredential } from '../../text/credentials.js';
import { listOfNames } from '../../text/text.js';
import { adviseOnRerun } from '../confirm/confirm.js';
import type { Miss, MissReason } from './events.js';
import { describeMiss, printLine } from './log.js';
import { lookFurther } from '../lookup/look-further.js';
import { type Lookup, lookUp } from '../lookup/look-up.js';
import { isDueForRefresh } from '../settings/mode.js';
import { isFirstRerun, noteRerun, wantsReason } from './reruns.js';
import { report } from './report.js';
import type { Mode } from '../settings/settings.js';
import type { Call, Effort } from '../types.js';

export interface Explanation extends Pick<Miss, 'changed'> {
  hit: boolean;
  /** Why, as a sentence. */
  reason: string;
  /** Why, for a program. */
  kind: 'hit' | MissReason;
  /** What may affect the result and cannot be seen. Each gets a warning. */
  untracked: string[];
  /** What the function reads but also changes. Its first value counts, and the function's own changes do not. */
  state: string[];
}

/** The functions for which a terminal has been told why they run again. */
const hinted = new BoundedMap<string, true>(1000);

function* whyMissed(
  call: Call<unknown>,
  found: Lookup<unknown>,
  isForced: boolean,
  effort: Effort,
): Steps<Miss> {
  if (isForced || found.tag === 'hit') return { reason: 'refresh', changed: [] };
  if ((found.tag === 'invalid' || found.tag === 'expired') && found.miss) return found.miss;
  let change: Miss | undefined;
  try {
    if (found.tag === 'new') change = yield* (call.asFunction ?? call.asRequest!).findChange(effort);
  } catch {
    // The read of the entry has met the same failure, and reported it.
  }
  return change ?? { reason: found.tag, changed: [] };
}

/** Counts a miss, and tells its reason to the log of runs, a listener and a terminal. */
export function* announceMiss(
  call: Call<unknown>,
  found: Lookup<unknown>,
  occasion: 'normal' | 'forced' | 'offline',
): Steps<void> {
  call.cache.stats.misses++;
  if (call.asFunction && found.tag === 'new') yield* call.asFunction.onMiss();
  const id = call.name + call.asFunction?.identity.hash;
  const isTerminal = !hinted.has(id) && process.stderr.isTTY;
  const [isWatched, willRun] = [call.progress !== undefined || isTerminal, occasion !== 'offline'];
  const isExplained = isWatched || (willRun && (found.tag !== 'new' || wantsReason(call)));
  const miss = isExplained
    ? yield* whyMissed(call, found, occasion === 'forced', isWatched ? 'full' : 'quick')
    : undefined;
  // New arguments would otherwise hide that the function has changed too.
  const mayBeEdited = willRun && miss?.reason === 'new' && isFirstRerun(call);
  const edit = mayBeEdited && call.asFunction ? yield* call.asFunction.findEdit() : undefined;
  if (willRun) noteRerun(call, [miss ?? [], edit ?? []].flat(), found.entry?.header);
  if (!miss) return;
  report(call, { type: 'miss', ...miss });
  const isChange = [
    'code',
    'captured',
    'package',
    'file',
    'surroundings',
    'deps',
    'inner',
    'header',
  ].includes(miss.reason);
  if (!isTerminal || call.settings.log || !isChange || miss.isForMode || hinted.has(id)) return;
  hinted.set(id, true);
  if (call.asRequest)
    return printLine(
      `${call.preview()} is sent again: ${describeMiss(miss)}. If that does not affect the answer, add ignore: ${listOfNames(miss.changed)}.`,
    );
  const advice = yield* adviseOnRerun(call, found);
  if (!advice) return;
  const line = `${call.name} runs again: ${describeMiss(miss)}.${advice.cost ? ` ${advice.cost}` : ''}`;
  if (!advice.command) return printLine(line);
  // To ignore a setting such as `maxTokens` would give wrong answers, so only what looks like a key or a time is offered.
  const [name = ''] = miss.reason === 'captured' ? miss.changed : [];
  const { volatile = [], credentials = [] } = call.asFunction?.identity ?? {};
  const isOffered =
    [...volatile, ...credentials].includes(name) || (name.includes('.') && isCredential(name, 'any'));
  const always = isOffered ? `; if it never affects the result, add ignore: ${listOfNames([name])}` : '';
  printLine(`${line} If the change is harmless, run \`${advice.command}\`${always}.`);
}

export function* explain(
  call: Call<unknown>,
  mode: Mode,
  needsReason: boolean,
): Steps<Omit<Explanation, 'untracked' | 'state'>> {
  const local = yield* lookUp(call, mode, true);
  const found = local.tag === 'hit' ? local : yield* lookFurther(call, local, mode, true);
  const isForced = isDueForRefresh(call, mode);
  if (found.tag === 'hit' && !isForced) {
    const age = formatDuration(Date.now() - found.entry.header.createdAt);
    return { hit: true, kind: 'hit', reason: `stored ${age} ago`, changed: [] };
  }
  const miss: Miss = needsReason
    ? yield* whyMissed(call, found, isForced, 'anew')
    : { reason: 'new', changed: [] };
  const since =
    found.tag === 'expired' && !found.miss && !isForced
      ? ` ${formatDuration(Date.now() - found.expiredAt)} ago, at ${new Date(found.expiredAt).toISOString()}`
      : '';
  return { hit: false, kind: miss.reason, reason: describeMiss(miss) + since, changed: miss.changed };
}
