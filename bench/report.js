// How long a report takes to write and to open. It needs `chromium` on the PATH.
import { execSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { cachedFetch } from '../dist/index.mjs';
import { dataset, freshDir, median, megabytes, row, run } from './measure.js';

const { chromium } = createRequire(join(import.meta.dirname, '../test/libraries/'))('playwright-core');

async function measure(count, browser) {
  const [dir, flights] = [freshDir(), dataset('flights-200k.json')];
  const options = { name: 'flights', version: 1, batch: 1000 };
  const load = cachedFetch(dir, options)((pages) => pages.map(({ at }) => flights.slice(at, at + 12)));
  await load(
    Array.from({ length: count }, (_, at) => ({ at, url: `https://example.com/flights?page=${at}` })),
  );
  const file = join(freshDir(), 'report.html');
  const { ms: writing } = await run('cli.js', dir, 'report', file);
  const times = [];
  for (let round = 0; round < 7; round++) {
    const page = await browser.newPage();
    const start = performance.now();
    await page.goto(`file://${file}`);
    await page.locator('.entry').first().waitFor();
    times.push(performance.now() - start);
    await page.close();
  }
  return { writing, opening: median(times), size: statSync(file).size };
}

export default async function report() {
  const browser = await chromium.launch({
    executablePath: execSync('command -v chromium', { encoding: 'utf8' }).trim(),
    args: ['--disable-background-networking', '--host-resolver-rules=MAP * ~NOTFOUND'],
  });
  const [few, many] = [await measure(100, browser), await measure(100_000, browser)];
  await browser.close();
  row('opening a report of 100,000 entries', many.opening, '100 entries', few.opening);
  row('writing it', many.writing, '100 entries', few.writing);
  row('its size', many.size, '100 entries', few.size, megabytes);
}
