// What a check has found: a line for each difference, and at exit the sum and the exit code.
import { printLine } from '../report/log.js';
import type { Call } from '../types.js';

type Verdict = 'same' | 'different' | 'absent';

/** By entry, so that a call which is repeated counts once. */
const verdicts = new Map<string, Verdict>();

function sumUp(code: number): void {
  const counts = { same: 0, different: 0, absent: 0 };
  for (const verdict of verdicts.values()) counts[verdict]++;
  printLine(`check: ${counts.same} same, ${counts.different} different, ${counts.absent} not in the cache`);
  if (counts.different > 0 && !Number(process.exitCode ?? code)) process.exitCode = 1;
}

export function noteVerdict(call: Call<unknown>, verdict: Verdict, difference?: string): void {
  if (verdicts.size === 0) process.once('exit', sumUp);
  const id = `${call.key.slice(0, 24)} ${call.cache.storage.folder.root}`;
  const before = verdicts.get(id);
  if (before === 'different' || (before && verdict === 'absent')) return;
  verdicts.set(id, verdict);
  if (difference !== undefined) printLine(`check: ${call.name}(${call.preview()}) differs: ${difference}`);
}
