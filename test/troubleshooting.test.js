import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { filesIn, ROOT } from './support/sandbox.js';

test('the troubleshooting page has each code of the source, and no other', () => {
  const read = (path) => fs.readFileSync(path, 'utf8');
  const codesIn = (text, pattern) => [...text.matchAll(pattern)].map(([, code]) => code);
  const source = filesIn(join(ROOT, 'src')).map(read).join('\n');
  const listed = codesIn(read(join(ROOT, 'docs/troubleshooting.md')), /(?<=^\| (?:`\w+`, )?)`([A-Z_]+)`/gm);
  const used = [
    ...codesIn(/type ErrorCode =[^;]+/.exec(source)[0], /'(\w+)'/g),
    ...codesIn(source, /(?:\.warn\(|warnOnce\([^,]+,|cause:)\s*'([A-Z_]+)'/g),
  ];
  expect(used.length).toBeGreaterThan(50);
  expect(used.filter((code) => !listed.includes(code))).toEqual([]);
  expect(listed.filter((code) => !source.includes(`'${code}'`))).toEqual([]);
});
