import { invalidOption } from './invalid.js';

/** Milliseconds, or text such as `'90s'`, `'1h30m'`, `'2 days'` or `'never'`. */
export type Duration = number | string;
/** Bytes, or text such as `'500MB'` or `'2 GiB'`. */
export type Size = number | string;

const DAY = 86_400_000;
const TIME_UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, DAY],
  [/^(w|wks?|weeks?)$/, 7 * DAY],
  [/^(mo|mos|months?)$/, 30 * DAY],
  [/^(y|yrs?|years?)$/, 365 * DAY],
];

/** Folds full-width digits and odd spaces, and reads `1,5` as a decimal. `1,500` could be either, so it stays. */
function tidy(text: string): string {
  return text
    .normalize('NFKC')
    .trim()
    .replace(/(\d),(\d{1,2})(?!\d)/g, '$1.$2');
}

export function parseDuration(value: unknown, option: string): number {
  if (typeof value === 'number' && value >= 0) return value;
  const usage = "Give milliseconds (0 or more), or text such as '90s', '1h30m', '2 days' or 'never'.";
  if (typeof value !== 'string' || value.length > 100) throw invalidOption(option, value, usage);
  const text = tidy(value);
  if (/^(never|for ?ever|infinity)$/i.test(text)) return Infinity;
  if (text === '0') return 0;
  if (/^[\d.]+$/.test(text))
    throw invalidOption(option, value, `It has no unit: write '${text}s', '${text}m' or '${text}ms'.`);

  let total = 0;
  let end = 0;
  for (const [part, amount = '', unit = ''] of text.matchAll(
    /(\d+\.?\d*|\.\d+)\s*([a-z]+)\.?(?:,?\s+(?:and\s+)?)?/giy,
  )) {
    if (unit === 'M')
      throw invalidOption(
        option,
        value,
        `M could be minutes or months: write '${amount}min' or '${amount}mo'.`,
      );
    const scale = TIME_UNITS.find(([names]) => names.test(unit.toLowerCase()))?.[1];
    if (scale === undefined) break;
    total += Number(amount) * scale;
    end += part.length;
  }
  if (end === 0 || end < text.length) throw invalidOption(option, value, usage);
  return Math.round(total);
}

export function parseSize(value: unknown, option: string): number {
  if (typeof value === 'number' && value >= 0) return value;
  const match =
    typeof value === 'string' &&
    /^(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?)b|b|bytes?)$/.exec(tidy(value).toLowerCase());
  if (value === '0') return 0;
  if (!match)
    throw invalidOption(
      option,
      value,
      "Give bytes (0 or more), or text with a unit such as '500MB' or '2 GiB'.",
    );
  const [, amount, prefix, binary] = match;
  return Math.round(Number(amount) * (binary ? 1024 : 1000) ** (prefix ? 'kmgt'.indexOf(prefix) + 1 : 0));
}

/** `units` has the largest first. */
function formatScaled(value: number, units: Record<string, number>, gap: string): string {
  const scales = Object.entries(units);
  const [unit, scale] = scales.find(([, size]) => value >= size * 0.9995) ?? scales.at(-1)!;
  const amount = value / scale;
  return `${Number(amount.toFixed(amount < 10 ? 1 : 0))}${gap}${unit}`;
}

export function formatDuration(ms: number): string {
  return ms === Infinity
    ? 'never'
    : formatScaled(ms, { d: DAY, h: 3_600_000, m: 60_000, s: 1000, ms: 1 }, '');
}

export function formatSize(bytes: number): string {
  return formatScaled(bytes, { TB: 1e12, GB: 1e9, MB: 1e6, kB: 1e3, B: 1 }, ' ');
}

/** Node's timers fire at once when asked to wait longer than this. */
export const LONGEST_TIMER = 2 ** 31 - 1;
