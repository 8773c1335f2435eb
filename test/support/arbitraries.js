import fc from 'fast-check';

export const SEEDED = { seed: 20261220, numRuns: 300 };

const text = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary' }),
  fc.constantFrom('\ud800', '\udc00x', '__proto__', 'toJSON', 'undefined', '0', '7'),
);
const leaf = fc.oneof(
  fc.constantFrom(null, undefined, true, false, -0, NaN, Infinity),
  fc.integer(),
  fc.double(),
  fc.integer({ min: -99_999, max: 99_999 }).map((integer) => integer / 100),
  text,
  fc.bigInt(),
  fc.date({ noInvalidDate: true }),
);

export const anyValue = fc.anything({
  key: text,
  values: [leaf, fc.uint8Array().map((bytes) => Buffer.from(bytes)), fc.constantFrom(/a/g, /a/i)],
  maxDepth: 3,
  withBoxedValues: true,
  withMap: true,
  withSet: true,
  withNullPrototype: true,
  withSparseArray: true,
  withTypedArray: true,
});

const column = fc.oneof(
  ...[
    fc.nat(300),
    fc.integer(),
    fc.double(),
    fc.integer().map((integer) => integer / 1000),
    text,
    leaf,
    fc.date({ noInvalidDate: true }),
    fc.array(leaf, { maxLength: 3 }),
    fc.record({ x: leaf }),
    anyValue,
  ].map((cell) => fc.array(cell, { minLength: 1, maxLength: 150, size: 'max' })),
);

/** Long enough for the fast paths, with ragged rows, mixed columns, other key orders and a row that appears twice. */
export const anyTable = fc
  .tuple(
    fc.uniqueArray(fc.tuple(text, column), { selector: ([key]) => key, maxLength: 4 }),
    fc.integer({ min: 128, max: 200 }),
    fc.nat(40),
    fc.boolean(),
  )
  .map(([columns, length, oddity, repeats]) => {
    const rows = Array.from({ length }, (_, index) => {
      const fields = columns.map(([key, cells]) => [key, cells[index % cells.length]]);
      if (index % oddity === 1) fields.pop();
      if (index % oddity === 2) fields.reverse();
      return Object.fromEntries(fields);
    });
    return repeats ? [...rows, rows[3]] : rows;
  });
