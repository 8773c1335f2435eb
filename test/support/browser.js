// A real Chromium that can reach no host.
import { execSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { ROOT } from './sandbox.js';
import { has } from './servers.js';

export const hasChromium = has('chromium', '--version');

/** Gives a function that opens a tab. `problems` has its errors, its dialogs, and what it has tried to fetch. */
export function useBrowser() {
  let browser;
  beforeAll(async () => {
    const { chromium } = createRequire(join(ROOT, 'test/libraries/'))('playwright-core');
    browser = await chromium.launch({
      executablePath: execSync('command -v chromium', { encoding: 'utf8' }).trim(),
      args: ['--disable-background-networking', '--host-resolver-rules=MAP * ~NOTFOUND'],
    });
  });
  afterAll(() => browser?.close());
  return async (options) => {
    const [page, problems] = [await browser.newPage({ locale: 'en', ...options }), []];
    onTestFinished(() => page.close());
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
    page.on('dialog', (dialog) => problems.push(dialog.message()) && dialog.dismiss());
    page.on('request', (request) => request.isNavigationRequest() || problems.push(request.url()));
    return { page, problems };
  };
}
