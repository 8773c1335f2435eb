export const KEYS = 40;

/** Gives whole numbers below a limit. */
export function seeded(seed) {
  let state = (Math.imul(seed, 2654435761) >>> 0) % 2147483646 || 1;
  return (limit) => (state = (state * 48271) % 2147483647) % limit;
}

/** Small, table and large values, so that every way of storing is under fire. */
export function valueFor(key) {
  if (key % 10 === 0) return Buffer.alloc(400_000 + key, `key ${key}`);
  if (key % 10 === 1) return Array.from({ length: 500 }, (_, row) => ({ key, row, at: new Date(row * key) }));
  return { key, text: String(key).repeat(200) };
}
