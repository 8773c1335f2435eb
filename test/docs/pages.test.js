// @module-tag slow
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { isCephInstalled } from '../support/s3.js';
import { ROOT } from '../support/sandbox.js';
import { hasRedis } from '../support/servers.js';
import { examplesOf } from './parse.js';
import { runExample } from './run.js';

const DOCS = fs.readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
const PAGES = ['README.md', 'CONTRIBUTING.md', ...DOCS.map((name) => `docs/${name}`)];
const read = (page) => fs.readFileSync(join(ROOT, page), 'utf8');

function anchorsOf(page) {
  const titles = read(page)
    .replace(/^```[^]*?^```/gm, '')
    .matchAll(/^#+ (.*)/gm);
  return Array.from(titles, ([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\p{L}\d _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

describe.each(PAGES)('%s', (page) => {
  const { examples, elsewhere } = examplesOf(read(page));

  test('leads only to files and headings that exist', { tags: 'main' }, () => {
    const links = [...read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)];
    const broken = links.filter(([, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return !fs.existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
    });
    expect(broken.map(([link]) => link)).toEqual([]);
    expect(elsewhere.filter((path) => !read(path).includes(page))).toEqual([]);
  });

  for (const { title, steps } of examples) {
    const text = JSON.stringify(steps);
    const lacksServer =
      (text.includes('redis://') && !hasRedis) || (text.includes('s3://') && !isCephInstalled);
    const options = { tags: page === 'README.md' ? ['main'] : [], skip: lacksServer, timeout: 180_000 };
    test(title, options, () => runExample(steps));
  }
});
