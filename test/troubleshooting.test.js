import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { filesIn, project, ROOT } from './support/sandbox.js';

test('the troubleshooting page has each code of the source, and no other', () => {
  const read = (path) => fs.readFileSync(path, 'utf8');
  const codesIn = (text, pattern) => [...text.matchAll(pattern)].map(([, code]) => code);
  const source = filesIn(join(ROOT, 'src')).map(read).join('\n');
  const listed = codesIn(read(join(ROOT, 'docs/troubleshooting.md')), /^### ([A-Z_]+)$/gm);
  const used = [
    ...codesIn(/type ErrorCode =[^;]+/.exec(source)[0], /'(\w+)'/g),
    ...codesIn(source, /(?:\.warn\(|warnOnce\([^,]+,|cause:)\s*'([A-Z_]+)'/g),
  ];
  expect(used.length).toBeGreaterThan(50);
  expect(used.filter((code) => !listed.includes(code))).toEqual([]);
  expect(listed.filter((code) => !source.includes(`'${code}'`))).toEqual([]);
});

test('a warning and an error point to their headings', async () => {
  const app = project({
    'main.mjs': `import { cachedFetch } from 'fetchkeep';
await cachedFetch(() => new WeakMap())();
await new Promise(setImmediate);
cachedFetch({ tll: 1 });`,
  });
  const { stderr } = await app.start('main.mjs').done;
  const places = Array.from(stderr.matchAll(/(node_modules\S+)#(\w+)/g), ([, path, anchor]) =>
    fs.readFileSync(join(app.dir, path), 'utf8').match(`(?<=\n### )${anchor.toUpperCase()}(?=\n)`),
  );
  expect(places.flat()).toEqual(['UNSTORABLE', 'INVALID_OPTION']);
});
