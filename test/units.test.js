import { expect, test } from 'vitest';
import { redactText } from '../src/text/redact.js';
import { formatDuration, formatSize, parseDuration, parseSize } from '../src/options/units.js';

test.each([
  ['90s', 90_000],
  ['1.5h', 5_400_000],
  ['1,5 h', 5_400_000],
  ['1h30m', 5_400_000],
  ['1 hour and 30 mins', 5_400_000],
  [' 2\u00a0Days\n', 172_800_000],
  ['１ｗ', 604_800_000],
  ['Never', Infinity],
  [0, 0],
])('the duration %j is %d ms', (text, ms) => expect(parseDuration(text, 'ttl')).toBe(ms));

test.each(['60', '1M', '1,500s', '-1s', '', 'soon', '1h30', '1 fortnight', -1, NaN, null, true])(
  'the duration %j is refused',
  (text) => expect(() => parseDuration(text, 'ttl')).toThrow(/^ttl cannot be/),
);

test('sizes are decimal or binary as their unit says', () => {
  expect(['500MB', '2 GiB', '1.5kb', '10 bytes', 7].map((size) => parseSize(size, 'size'))).toEqual([
    5e8,
    2 ** 31,
    1500,
    10,
    7,
  ]);
  for (const size of ['500', '5M', -1]) expect(() => parseSize(size, 'size')).toThrow('size cannot be');
});

test('figures are short', () => {
  expect([0.26, 999.9, 90_000, Infinity].map(formatDuration)).toEqual(['0.3ms', '1s', '1.5m', 'never']);
  expect([0, 1234, 999_999].map(formatSize)).toEqual(['0 B', '1.2 kB', '1 MB']);
});

test.each([
  ['https://me:p@ss@host/a?api_key=k&page=2', 'https://***@host/a?api_key=***&page=2'],
  ['/login?next=%2Fa%3Ftoken%3Dabc', '/login?next=***'],
  ['/bot1:AAH-x9Kq_2mZp7LwQe4RtY8uIo3/me?appkey=k', '/bot1:***/me?appkey=***'],
  ['/sales_by_region_2024_final.csv?code=DE', '/sales_by_region_2024_final.csv?code=DE'],
  ['/?awsaccesskeyid=k', '/?awsaccesskeyid=***'],
  ['Bearer abc.def', 'Bearer ***'],
  ['{"password": "a b"}', '{"password": "***"}'],
  ['https://host/monkey.csv?author=me&keyword=a', 'https://host/monkey.csv?author=me&keyword=a'],
])('%s is shown as %s', (text, shown) => expect(redactText(text)).toBe(shown));
