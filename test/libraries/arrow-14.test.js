// @module-tag slow
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { ROOT } from '../support/sandbox.js';

test("a hit never gives one batch the words of another's dictionary, which Arrow 14 writes under one id", async () => {
  const app = script(`import { tableFromArrays, tableFromJSON } from 'apache-arrow';
const text = (words) => tableFromArrays({ word: [...words] });
const nested = (words) => tableFromJSON([...words].map((word) => ({ inner: { word } })));
const join = cached(async (parts, isNested) => parts.map(isNested ? nested : text).reduce((a, b) => a.concat(b)));
for (const args of [[['xyx', 'xqx']], [['xyx', 'xqx'], true], [[...Array(70).fill('xy'), 'xq']]])
  print((await join(...args)).toArray());
print((await cached(async () => text('xyx').concat(text('xyx')), { name: 'alike' })()).toArray());`);
  fs.unlinkSync(join(app.dir, 'node_modules/apache-arrow'));
  fs.symlinkSync(
    join(ROOT, 'test/libraries/node_modules/apache-arrow-14'),
    join(app.dir, 'node_modules/apache-arrow'),
  );
  const [output] = await Promise.all([app.oracle(), app.run()]);
  const rerun = await app.run();
  expect(rerun.output).toBe(output);
  expect(rerun.misses.join()).not.toContain('alike');
});
