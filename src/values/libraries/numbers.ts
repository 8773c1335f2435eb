import { classOf, type Fields } from '../../objects/shapes.js';
import { valueType } from '../types.js';
import { hasOwn, scaled } from './shared.js';

// decimal.js, and DuckDB's decimals.

interface Decimal {
  /** The sign, the exponent, and the digits in groups of seven. */
  s: number;
  e: number;
  d: number[] | null;
  constructor: Fields;
}

/** Each clone of the class has its own, and all arithmetic on a value follows them. */
const SETTINGS = ['precision', 'rounding', 'toExpNeg', 'toExpPos', 'minE', 'maxE', 'modulo'];
const MOST_ZEROS = 40;

function decimalText({ s, e, d }: Decimal): string {
  if (!d) return String(s * Infinity);
  const digits = d
    .map((group, index) => String(group).padStart(index === 0 ? 0 : 7, '0'))
    .join('')
    .replace(/(?<=.)0+$/, '');
  const sign = s < 0 ? '-' : '';
  if (Math.abs(e) > MOST_ZEROS) return `${sign}${scaled(digits, digits.length - 1)}e${e}`;
  return sign + scaled(digits.padEnd(e + 1, '0'), digits.length - e - 1);
}

const decimal = valueType<Decimal>({
  name: 'Decimal',
  is: (value) => hasOwn(value, 's', 'e', 'd', 'constructor'),
  isExact: true,
  isAfterFormat1: true,
  key: (value) => ['Decimal', decimalText(value), ...SETTINGS.map((name) => String(value.constructor[name]))],
  preview: decimalText,
  json: decimalText,
});

const duckDbDecimal = valueType<{ value: bigint; scale: number }>({
  name: 'DuckDBDecimalValue',
  is: (value) => classOf(value)?.name === 'DuckDBDecimalValue',
  json: ({ value, scale }) => scaled(String(value), scale),
});

export const NUMBER_TYPES = [decimal, duckDbDecimal];
