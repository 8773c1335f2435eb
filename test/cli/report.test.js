import fs from 'node:fs';
import { join } from 'node:path';
import { cachedFetch } from 'fetchkeep';
import { describe, expect, test } from 'vitest';
import { hasChromium, useBrowser } from '../support/browser.js';
import { script } from '../support/oracle.js';
import { cli, project, ROOT } from '../support/sandbox.js';
import { serve } from '../support/servers.js';

const pathOf = ({ dir }) => join(dir, 'fetchkeep-report.html');
const wrap = ({ cache }, name, fn) => cachedFetch(cache, { name, version: 1 })(fn);

test('leaves the values out on request, and never says where the project lies', async () => {
  const app = project();
  await wrap(app, 'load', () => [{ patient: 'Lovelace' }])('ward');
  expect((await cli(app.dir, 'report', '-')).code).toBe(2);
  expect((await cli(app.dir, 'report')).stdout).toMatch(/^Wrote fetchkeep-report.html \(1 entry, /);
  expect(fs.readFileSync(pathOf(app), 'utf8')).toContain('Lovelace');
  app.write({
    'main.mjs': `import { cachedFetch } from 'fetchkeep'; await cachedFetch(() => { throw new Error('bad row: Lovelace'); })().catch(String);`,
  });
  await app.run('main.mjs');
  await cli(app.dir, 'report', '--no-values');
  const page = fs.readFileSync(pathOf(app), 'utf8');
  expect(['load', 'ward', 'Lovelace', 'patient', app.dir].map((text) => page.includes(text))).toEqual([
    true,
    false,
    false,
    false,
    false,
  ]);
});

test('replaces no file but a report, and says why it cannot write one', async () => {
  const app = project({ 'index.html': '<!doctype html>\nmine' });
  expect(await cli(app.dir, 'report')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/no cache in/),
  });
  await wrap(app, 'load', () => 1)();
  for (const [file, problem] of [
    ['index.html', /is not a fetchkeep report, so it was left alone/],
    ['cache', /is not a fetchkeep report/],
    ['missing/a.html', /its folder does not exist/],
  ])
    expect(await cli(app.dir, 'report', file)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(problem),
    });
  expect(fs.readFileSync(join(app.dir, 'index.html'), 'utf8')).toBe('<!doctype html>\nmine');
});

describe.skipIf(!hasChromium)('in a browser', { tags: 'slow' }, () => {
  const openTab = useBrowser();

  async function report(app, options) {
    expect(await cli(app.dir, 'report')).toMatchObject({ code: 0, stderr: '' });
    const { page, problems } = await openTab(options);
    await page.goto(`file://${pathOf(app)}`);
    const texts = async (selector) =>
      (await page.locator(selector).allTextContents()).map((text) => text.replace(/\s+/g, ' ').trim());
    return { page, problems, texts };
  }

  async function pipeline() {
    const { url } = await serve((request, response) => response.end('a,b\n1,2\n'));
    const app = script(
      `import fs from 'node:fs'; const http = httpCache('cache', { name: 'api', ttl: 1 });
const clean = cached((times) => Array(times).fill({ city: fs.readFileSync('sales.csv', 'utf8'), amount: 5 }));
const report = cached(async () => [await http.download('${url}/a.csv'), await clean(1), await clean(50)].length, { ttl: '1d' });
await report();`,
      { files: { 'sales.csv': 'Oslo' } },
    );
    await app.run();
    app.write({ 'sales.csv': 'Lima' });
    await app.run();
    return app;
  }

  test('draws the pipeline from left to right, and shows why it ran', async () => {
    const { page, problems, texts } = await report(await pipeline());
    expect(await texts('.why')).toContain('report ← clean ← the file sales.csv changed');
    expect([await texts('.node.outdated .name'), await texts('#usage .name')]).toEqual([
      ['api'],
      ['report', expect.any(String), expect.any(String)],
    ]);
    const boxOf = (name, part) => page.locator('.node', { hasText: name }).locator(part).last().boundingBox();
    let right = 0;
    for (const name of ['sales.csv', 'clean', 'report']) {
      const [box, text] = [await boxOf(name, 'rect'), await boxOf(name, 'text')];
      expect([box.x > right, text.width < box.width], name).toEqual([true, true]);
      right = box.x + box.width;
    }
    expect([await page.locator('.arrow').count(), problems]).toEqual([3, []]);
  });

  test('searches, sorts and previews by keyboard alone', async () => {
    const { page, problems, texts } = await report(await pipeline());
    async function tabTo(selector) {
      for (let presses = 0; (await page.locator(`${selector}:focus`).count()) === 0; presses++) {
        expect(presses, `to reach ${selector}`).toBeLessThan(40);
        await page.keyboard.press('Tab');
      }
    }
    await tabTo('.node[data-name=clean]');
    await page.keyboard.press('Enter');
    expect(await texts('.entry .name')).toEqual(Array(4).fill('clean'));
    await tabTo('#list th:nth-child(3) button');
    await page.keyboard.press('Enter');
    expect((await texts('.entry .args')).map((text) => text.replace('earlier files', ''))).toEqual([
      '50',
      '50',
      '1',
      '1',
    ]);
    await tabTo('.entry:not(:has(.tag)) button');
    await page.keyboard.press('Space');
    expect([await texts('.details th'), (await texts('.details tbody td')).slice(0, 2)]).toEqual([
      ['city', 'amount'],
      ['Lima', '5'],
    ]);
    expect(await texts('.details .note')).toContain('The first 10 of 50 rows, with 2 columns');

    await page.selectOption('#name', '');
    await page.fill('#search', ' A.CSV get');
    await page.click('.entry');
    expect([await texts('#found'), await texts('pre'), problems]).toEqual([['1 entry'], ['a,b 1,2'], []]);
  });

  test('is light or dark as the system is, and fits a phone', async () => {
    const app = await pipeline();
    const looks = [];
    for (const colorScheme of ['light', 'dark']) {
      const { page } = await report(app, { colorScheme, viewport: { width: 380, height: 700 } });
      const [color, width] = await page.evaluate(
        '[getComputedStyle(document.body).color, document.documentElement.scrollWidth]',
      );
      looks.push([Number(/\d+/.exec(color)) > 128 ? 'light text' : 'dark text', width]);
    }
    expect(looks).toEqual([
      ['dark text', 380],
      ['light text', 380],
    ]);
  });

  const TEXTS = [`</script><img src=x onerror=alert(1)>`, `"'><b>&amp;<!--`, '`a`#35;]) --> x', '__proto__'];

  async function withAwkwardNames() {
    const app = project();
    for (const text of TEXTS) await wrap(app, text, (key) => [{ [key]: key }])(text);
    return app;
  }

  test('shows text from the cache as text', async () => {
    const { page, problems, texts } = await report(await withAwkwardNames());
    for (const row of await page.locator('.entry').all()) await row.click();
    for (const selector of [
      '.node title',
      '.why code',
      '#usage .name',
      '.entry .name',
      '.details th',
      '.details tbody td',
    ])
      expect((await texts(selector)).sort(), selector).toEqual(TEXTS.toSorted());
    expect([await page.locator('img, b').count(), problems]).toEqual([0, []]);
  });

  test('Mermaid draws what `graph --mermaid` prints, with its names as text', async () => {
    const { page, problems } = await openTab();
    await page.addScriptTag({ path: join(ROOT, 'test/libraries/node_modules/mermaid/dist/mermaid.min.js') });
    // It breaks a long label at its spaces.
    const unspaced = (text) => text.replaceAll(' ', '');
    async function drawn({ dir }) {
      const chart = JSON.stringify((await cli(dir, 'graph', '--mermaid')).stdout);
      await page.evaluate(
        `mermaid.render('chart', ${chart}).then(({ svg }) => { document.body.innerHTML = svg; })`,
      );
      return (await page.locator('.node').allTextContents())
        .map((text) => unspaced(text.replace(/\d entr.*/, '')))
        .sort();
    }
    expect(await drawn(await pipeline())).toEqual(['api', 'clean', 'report', 'sales.csv']);
    expect([await drawn(await withAwkwardNames()), problems]).toEqual([TEXTS.map(unspaced).sort(), []]);
  });

  test('says what it has left out of a large cache, and keeps the largest entry and each function', async () => {
    const app = project();
    const many = cachedFetch(app.cache, { name: 'many', version: 1, batch: 5000 })((ns) =>
      ns.map((n) => 'x'.repeat(n ? 300 : 9000)),
    );
    await many([0]);
    await many(Array.from({ length: 21_000 }, (_, n) => n + 1));
    for (let n = 0; n < 70; n++) await wrap(app, `f${n}`, () => n)();
    const { page, problems, texts } = await report(app);
    expect((await texts('.note')).join()).toMatch(
      /Left out: 11 more boxes.*Left out: 41 smaller.*It lists (19|20),\d{3} of the 21,071 entries.*have no preview/,
    );
    await page.click('#list th:nth-child(3)');
    await page.click('#more');
    const args = await texts('.entry .args');
    expect([args[0], args.length, await page.locator('option').count(), problems]).toEqual([
      '0',
      100,
      72,
      [],
    ]);
  }, 180_000);
});
