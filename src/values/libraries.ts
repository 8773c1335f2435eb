import { valueType } from './types.js';

// Types from packages. fetchkeep depends on none of these, so it knows each by its shape.

interface LuxonDateTime {
  toMillis(): number;
  zone: { type: string; name: string };
  locale: string | null;
  outputCalendar: string | null;
  numberingSystem: string | null;
  invalidReason: string | null;
  loc: { weekSettings?: unknown };
}

export const luxonDateTime = valueType<LuxonDateTime>({
  name: 'DateTime',
  is: (value) => Object.getOwnPropertyDescriptor(value, 'isLuxonDateTime')?.value === true,
  isExact: true,
  isAfterFormat1: true,
  key: (value) => [
    'luxon DateTime',
    String(value.toMillis()),
    value.zone.type,
    value.zone.name,
    value.locale,
    value.outputCalendar,
    value.numberingSystem,
    value.invalidReason,
    JSON.stringify(value.loc.weekSettings ?? null),
  ],
});
