// A mistyped name in a mode would do nothing, and look like a run that went well.
import { didYouMean, printable } from '../../text/text.js';

const MOST_NAMES = 1000;
const MOST_LISTED = 30;
/** Each name that was typed, with its mode. */
const expected = new Map<string, string>();
const matched = new Set<string>();
const called = new Set<string>();

function warnOfUnused(): void {
  const names = [...called].sort();
  const listed = names.slice(0, MOST_LISTED).join(', ') + (names.length > MOST_LISTED ? ', …' : '');
  for (const [name, mode] of expected) {
    if (matched.has(name)) continue;
    const others = listed ? `These were: ${listed}.${didYouMean(name, names)}` : 'Nor was anything else.';
    const message = printable(`the mode '${mode}' names ${name}, which was never called. ${others}`);
    // `emitWarning` waits for a next tick, which does not come at exit.
    process.emit(
      'warning',
      Object.assign(new Error(message), { name: 'FetchkeepWarning', code: 'FETCHKEEP_UNUSED_NAME' }),
    );
  }
}

export function expectNames(mode: string, names: string[]): void {
  if (expected.size === 0) process.once('exit', warnOfUnused);
  for (const name of names) expected.set(name, mode);
}

/** Notes a call, and the name in the mode that stands for it, if one does. */
export function noteName(name: string, typed: string | undefined): void {
  if (called.size < MOST_NAMES) called.add(name);
  if (typed !== undefined) matched.add(typed);
}
