import { classOf, type Fields } from '../../objects/shapes.js';
import { valueType } from '../types.js';
import { hasOwn } from './shared.js';

// luxon, dayjs and DuckDB. `json` reads only fields, since the CLI has none of their classes.

interface LuxonLocale {
  locale: string | null;
  outputCalendar: string | null;
  numberingSystem: string | null;
  weekSettings?: unknown;
}

interface LuxonDateTime {
  ts: number;
  /** The offset in minutes. */
  o: number;
  _zone: { zoneName?: string };
  zone: { type: string; name: string };
  loc: LuxonLocale;
  invalid: { reason: string } | null;
}

interface LuxonDuration {
  values: Fields;
  matrix: unknown;
  conversionAccuracy: string;
  loc: LuxonLocale;
  invalid: { reason: string } | null;
}

/** The rest of a locale is a cache, which fills as it is used. */
const localeKey = ({ locale, outputCalendar, numberingSystem, weekSettings }: LuxonLocale): string =>
  JSON.stringify([locale, outputCalendar, numberingSystem, weekSettings]);

function luxonText({ ts, o, _zone, invalid }: LuxonDateTime): string {
  if (invalid) return 'Invalid DateTime';
  const clock = new Date(Math.abs(o) * 60_000).toISOString().slice(11, 16);
  const offset = o === 0 ? 'Z' : `${o < 0 ? '-' : '+'}${clock}`;
  return (
    new Date(ts + o * 60_000).toISOString().replace('Z', offset) +
    (_zone.zoneName ? `[${_zone.zoneName}]` : '')
  );
}

const luxonDateTime = valueType<LuxonDateTime>({
  name: 'DateTime',
  is: (value) => hasOwn(value, 'isLuxonDateTime'),
  isExact: true,
  isAfterFormat1: true,
  key: ({ ts, zone, loc, invalid }) => [
    'luxon DateTime',
    String(ts),
    zone.type,
    zone.name,
    localeKey(loc),
    invalid?.reason ?? null,
  ],
  preview: luxonText,
  json: luxonText,
});

const luxonDuration = valueType<LuxonDuration>({
  name: 'Duration',
  is: (value) => hasOwn(value, 'isLuxonDuration'),
  isExact: true,
  isAfterFormat1: true,
  key: ({ values, matrix, conversionAccuracy, loc, invalid }) => [
    'luxon Duration',
    JSON.stringify([values, matrix, conversionAccuracy, invalid?.reason]),
    localeKey(loc),
  ],
  json: ({ values }, inner) => inner(values),
});

const luxonInterval = valueType<{ s: LuxonDateTime | null; e: LuxonDateTime | null }>({
  name: 'Interval',
  is: (value) => hasOwn(value, 'isLuxonInterval'),
  json: ({ s, e }) => (s && e ? `${luxonText(s)}/${luxonText(e)}` : 'Invalid Interval'),
});

const dayjsText = ({ $d }: { $d: Date }): string => $d.toJSON() ?? 'Invalid Date';

const dayjs = valueType<{ $d: Date }>({
  name: 'dayjs',
  is: (value) => hasOwn(value, '$d', '$L', '$y'),
  preview: dayjsText,
  json: dayjsText,
});

const isoOf = (ms: number): string => new Date(ms).toJSON() ?? (ms < 0 ? '-infinity' : 'infinity');

const duckDbDate = valueType<{ days: number }>({
  name: 'DuckDBDateValue',
  is: (value) => classOf(value)?.name === 'DuckDBDateValue',
  json: ({ days }) => isoOf(days * 86_400_000).replace(/T.*/, ''),
});

const duckDbTimestamp = valueType<{ micros: bigint }>({
  name: 'DuckDBTimestampValue',
  is: (value) => /^DuckDBTimestamp(TZ)?Value$/.test(classOf(value)?.name ?? ''),
  json({ micros }) {
    const rest = ((micros % 1000n) + 1000n) % 1000n;
    return isoOf(Number((micros - rest) / 1000n)).replace(
      'Z',
      rest ? `${String(rest).padStart(3, '0')}Z` : 'Z',
    );
  },
});

export const DATE_TYPES = [luxonDateTime, luxonDuration, luxonInterval, dayjs, duckDbDate, duckDbTimestamp];
