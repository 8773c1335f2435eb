import { cachedFetch, openCache } from 'fetchkeep';
import { expect, test } from 'vitest';
import { tempDir } from '../support/sandbox.js';

test.each([{}, { match: '1' }])(
  'a clear with %j that is interrupted still makes the callers miss',
  async (filter) => {
    const dir = tempDir();
    const cached = cachedFetch(dir, { version: 1 });
    const inner = cached((id) => id, { name: 'inner' });
    const outer = cached(() => inner(1), { name: 'outer' });
    await outer();
    const onProgress = () => {
      throw new Error('stop');
    };
    await expect(openCache(dir).clear({ name: 'inner', onProgress, ...filter })).rejects.toThrow('stop');
    expect(await outer.has()).toBe(false);
  },
);
