// Sees when the time zone or the locale is used.
import { unobserved } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import { type AnyFunction, type Fields, isObject } from '../../objects/shapes.js';
import { callersOf } from '../../platform/stack.js';
import { type Hook, hookMethods, hookProperty, twinOf } from './hook.js';
import { lacking, note, noteFrom } from './note.js';
import { Looks, siteReader } from './sites.js';
import { LOCALE, ZONE } from './state.js';

/** How many characters of source on each side of a use are searched for `Date`. */
const NEAR = 1000;

const FIELDS = ['FullYear', 'Year', 'Month', 'Date', 'Day', 'Hours', 'Minutes'];
const LOCAL = [
  ...FIELDS.flatMap((field) => [`get${field}`, `set${field}`]),
  'getTimezoneOffset',
  'toDateString',
];
const FORMATTING = ['toLocaleString', 'toLocaleDateString', 'toLocaleTimeString'];
const FORMATTERS = Object.getOwnPropertyNames(Intl).filter((name) => /^(?!Locale)[A-Z]/.test(name));

/** An ISO date without a time is in UTC. */
const WITH_ZONE =
  /^([+-]\d\d)?\d{4}(-\d\d){0,2}$|(\dZ|GMT|UTC?|:\d\d(\.\d+)? ?(GMT|UTC)?[+-]\d\d:?\d\d)( \(.*\))?$/i;

function onConstruct(args: unknown[]): void {
  const [first] = args;
  const isText =
    typeof first === 'string' || (typeof first === 'object' && first !== null && !('getTime' in first));
  if (args.length > 1 || (isText && (typeof first !== 'string' || !WITH_ZONE.test(first)))) note(ZONE);
}

/** What the code at one place does with `Date`. */
type Use = 'takesTwin' | 'compares' | 'unknown';

function useOfMention(source: string, at: number): Use {
  const before = source.slice(Math.max(0, at - 40), at).replace(/\b(globalThis|global)\.$/, '');
  const after = source.slice(at + 'Date'.length, at + 40);
  if (/\b(new|instanceof|typeof)\s+$/.test(before) || /^\s*\.(?!call|apply|bind)/.test(after))
    return 'takesTwin';
  return /(\bcase|[=!]=)\s*$/.test(before) || /^\s*[=!]=/.test(after) ? 'compares' : 'unknown';
}

/** Where `Date` is the first thing that a statement reads, V8 gives some other position in that statement. */
function useIn(source: string, site: NodeJS.CallSite): Use {
  const at = site.getPosition();
  if (/^Date\b/.test(source.slice(at, at + 5))) return useOfMention(source, at);
  let lineStart = source.lastIndexOf('\n', at);
  for (
    let line = site.getLineNumber()!;
    line > site.getEnclosingLineNumber()! && at - lineStart < NEAR;
    line--
  )
    lineStart = source.lastIndexOf('\n', lineStart - 1);
  const start = Math.max(at - NEAR, lineStart + site.getEnclosingColumnNumber()!);
  const end = at + /^[^;]*?(\bDate\b|(?=;)|$)/.exec(source.slice(at, at + NEAR))![0].length;
  const mentions = [...source.slice(start, end).matchAll(/(?<![\w$'"`])Date\b/g)];
  const [use, ...others] = new Set(mentions.map(({ index }) => useOfMention(source, start + index)));
  return use && others.length === 0 ? use : 'unknown';
}

const useAt = siteReader(useIn);
const looks = new Looks();
const constructors = new WeakMap<AnyFunction, AnyFunction>();

/**
 * Code such as `new Date(…)` gets a twin that shows its arguments. Were `Date` replaced for all code, a test like
 * `value.constructor === Date` would fail, and change the function's result.
 */
function readDate(real: AnyFunction, getter: AnyFunction): AnyFunction {
  const computation = lacking(ZONE);
  const [frame] = computation ? callersOf(getter, 1) : [];
  if (!computation || !frame || frame.owner === 'runtime' || frame.owner === 'fetchkeep') return real;
  const use = (looks.take(computation) && useAt(frame, computation)) || 'unknown';
  if (use === 'unknown') note(ZONE, computation);
  return use === 'takesTwin' ? getOrCreate(constructors, real, () => twinOf(real, onConstruct)) : real;
}

/** Notes that a formatter takes a default. The packages on the stack are noted too, since they may keep the formatter. */
function noteUnless(isGiven: unknown, label: string, trap: AnyFunction): void {
  const computation = isGiven ? undefined : lacking(label);
  if (computation) noteFrom(callersOf(trap, 30), label, computation);
}

const isNamed = (locales: unknown): boolean =>
  Array.isArray(locales) ? locales.length > 0 : locales !== undefined && locales !== 'default';
const hasZone = (options: unknown): boolean => (options as Fields | undefined)?.timeZone !== undefined;

const isFollowedBy = (pattern: RegExp): ReturnType<typeof siteReader<boolean>> =>
  siteReader((source, site) => pattern.test(source.slice(site.getPosition(), site.getPosition() + 50)));

/** This is how a package learns the locale, and how one tests for an invalid date. Neither uses the zone. */
const asksOnlyLocale = isFollowedBy(/^resolvedOptions\(\)\.locale\b/);
const onlyCompares = isFollowedBy(/^toString\(\)\s*[!=]==/);

function onText(_: unknown[], __: unknown, trap: AnyFunction): void {
  const computation = lacking(ZONE);
  const [frame] = computation && looks.take(computation) ? callersOf(trap, 1) : [];
  if (!frame?.owner.startsWith('package:') || !onlyCompares(frame, computation!)) note(ZONE);
}

const askedFormatters = new WeakMap<object, WeakSet<object>>();

/** A package may have taken the class before the call, as Temporal's polyfills do. The identity has the user's own formatters. */
function onFormatter(_: unknown[], self: unknown, trap: AnyFunction): void {
  const computation = lacking(ZONE) ?? lacking(LOCALE);
  const asked = computation && getOrCreate(askedFormatters, computation, () => new WeakSet());
  if (!asked || !isObject(self) || asked.has(self)) return;
  const frames = callersOf(trap, 30);
  const isPackages = frames[0]?.owner.startsWith('package:');
  if (isPackages && asksOnlyLocale(frames[0]!, computation)) return noteFrom(frames, LOCALE, computation);
  asked.add(self);
  if (!isPackages) return;
  const options = attempt(() => unobserved(() => (self as Intl.DateTimeFormat).resolvedOptions()));
  const defaults = unobserved(() => new Intl.DateTimeFormat().resolvedOptions());
  if (options?.timeZone === defaults.timeZone) noteFrom(frames, ZONE, computation);
  if (options?.locale === defaults.locale) noteFrom(frames, LOCALE, computation);
}

const localeAt = (holder: object, names: string[], index: number): Hook =>
  hookMethods(holder, names, (args) => isNamed(args[index]) || note(LOCALE));

export const ZONE_HOOKS = [
  hookMethods(Date.prototype, [...LOCAL, 'toTimeString'], () => note(ZONE)),
  hookMethods(Date.prototype, ['toString'], onText),
  hookMethods(Date, ['parse'], ([text]) => onConstruct([text])),
  hookProperty(globalThis, 'Date', readDate),
];

/** Those for dates tell of the time zone too. */
export const FORMAT_HOOKS = [
  hookMethods(Date.prototype, FORMATTING, ([locales, options]) => {
    if (!isNamed(locales)) note(LOCALE);
    if (!hasZone(options)) note(ZONE);
  }),
  hookMethods(
    Intl.DateTimeFormat.prototype,
    ['resolvedOptions', 'format', 'formatToParts', 'formatRange'],
    onFormatter,
  ),
  hookMethods(Intl, ['DateTimeFormat'], ([locales, options], _, trap) => {
    noteUnless(isNamed(locales), LOCALE, trap);
    // A package's formatter counts when it is used.
    if (!hasZone(options) && lacking(ZONE) && callersOf(trap, 1)[0]?.owner === 'user') note(ZONE);
  }),
];

export const LOCALE_HOOKS = [
  localeAt(Number.prototype, ['toLocaleString'], 0),
  localeAt(BigInt.prototype, ['toLocaleString'], 0),
  localeAt(String.prototype, ['toLocaleLowerCase', 'toLocaleUpperCase'], 0),
  localeAt(String.prototype, ['localeCompare'], 1),
  hookMethods(
    Intl,
    FORMATTERS.filter((name) => name !== 'DateTimeFormat'),
    ([locales], _, trap) => noteUnless(isNamed(locales), LOCALE, trap),
  ),
];
