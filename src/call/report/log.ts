import { messageOf } from '../../errors/errors.js';
import { BoundedMap } from '../../objects/bounded-map.js';
import { formatDuration, formatSize } from '../../options/units.js';
import { redactText } from '../../text/redact.js';
import { printable } from '../../text/text.js';
import type { CacheEvent, Miss } from './events.js';

let totals: { hits: number; misses: number; savedMs: number; computeMs: number } | undefined;
/** By name. */
const savings = new BoundedMap<string, number>(1000);

export function printLine(text: string): void {
  process.stderr.write(`fetchkeep: ${printable(text)}\n`);
}

export function describeMiss(miss: Miss): string {
  if (miss.why) return miss.why;
  if (miss.hasMoved) return 'the project has moved, and the result depends on where it lies';
  const { reason, shown: changed = miss.changed } = miss;
  const names =
    changed.slice(0, 4).join(', ') + (changed.length > 4 ? ` and ${changed.length - 4} more` : '');
  if (miss.output)
    return {
      undeclared: `the file ${names}, which it wrote, is gone or different; declare it in \`outputs\`, and a hit puts it back`,
      'not stored': `its output ${names} is not in the cache`,
      surplus: `it would remove ${names} from its output folder`,
      blocked: `its output ${names} cannot be put back`,
    }[miss.output];
  return {
    new: 'new arguments',
    expired: 'expired',
    code: changed.includes('its version') ? 'its version changed' : `the code of ${names} changed`,
    captured: `the captured value of ${names} changed`,
    package: `the package ${names} changed`,
    inner: miss.isForMode
      ? `it calls ${names}, for which a mode is set`
      : `the result of ${names} has expired or was replaced`,
    file: `the file ${names} changed`,
    surroundings: `${names} changed`,
    deps: `${names} changed`,
    header: `the header ${names} changed`,
    damaged: 'the stored entry is unreadable',
    invalid: 'the stored value cannot be used',
    refresh: 'a refresh was asked for',
    off: 'caching is off',
    check: "the mode is 'check'",
    untraceable: 'what it depends on cannot be followed',
  }[reason];
}

const describeSaving = (ms: number): string => `${ms < 0 ? 'lost' : 'saved'} ${formatDuration(Math.abs(ms))}`;

function describeOutcome(event: CacheEvent, miss: Miss | undefined): [string, string] | undefined {
  const why = miss ? ` (${describeMiss(miss)})` : '';
  switch (event.type) {
    case 'hit':
    case 'stale':
      return [event.type, `${describeSaving(event.savedMs)}, ${formatSize(event.size)}`];
    case 'stored':
      return [
        event.renewed ? 'renew' : 'miss',
        `took ${formatDuration(event.computeMs)}, ${formatSize(event.size)}${why}`,
      ];
    case 'skipped':
      return ['miss', `took ${formatDuration(event.computeMs)}, not stored: ${event.why}`];
    case 'error':
      return event.source === 'function'
        ? ['error', `after ${formatDuration(event.elapsedMs)}: ${redactText(messageOf(event.error))}`]
        : undefined;
    default:
      return undefined;
  }
}

function printSummary(): void {
  const { hits, misses, savedMs, computeMs } = totals!;
  for (const [name, ms] of savings)
    if (ms <= -1) printLine(`${name} costs more to cache than to run: its hits ${describeSaving(ms)}`);
  printLine(
    `${hits} ${hits === 1 ? 'hit' : 'hits'} ${describeSaving(savedMs)}; ${misses} ${misses === 1 ? 'miss' : 'misses'} took ${formatDuration(computeMs)}`,
  );
}

/** One line when a call ends, so a nested call stands above its caller. */
export function logEvent(event: CacheEvent, miss: Miss | undefined): void {
  if (!totals) process.once('exit', printSummary);
  totals ??= { hits: 0, misses: 0, savedMs: 0, computeMs: 0 };
  if (event.type === 'miss') totals.misses++;
  if (event.type === 'hit' || (event.type === 'stale' && event.because === 'revalidating')) {
    totals.hits++;
    totals.savedMs += event.savedMs;
    savings.set(event.name, (savings.get(event.name) ?? 0) + event.savedMs);
  }
  // An outer call's time already holds that of its inner ones.
  if ('computeMs' in event && event.depth === 0) totals.computeMs += event.computeMs;
  const outcome = describeOutcome(event, miss);
  if (outcome)
    printLine(
      `${'  '.repeat(Math.min(event.depth, 20))}${outcome[0].padEnd(5)} ${event.name}(${event.args}) ${outcome[1]}`,
    );
}
