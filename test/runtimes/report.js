import { join } from 'node:path';
import { App } from './app.js';
import { probe } from './probe.js';
import { versionAt } from './tools.js';

/** Probes one target, and prints how it went. Each check builds on the last, so the first failure ends it. */
export async function probeAndReport(name, setUp, packed) {
  const start = Date.now();
  const titles = [];
  const check = (title, body) => (titles.push(title), body());
  try {
    const app = new App(await setUp(), packed);
    await probe(app, check);
    const { version, packages } = app.target;
    const shown = version ?? versionAt(join(app.dir, 'node_modules', packages[0].replace(/@[^@]*$/, '')));
    console.log(
      `ok   ${name} ${shown}: ${titles.length} checks in ${Math.round((Date.now() - start) / 1000)} s`,
    );
  } catch (error) {
    process.exitCode = 1;
    console.log(`FAIL ${name}: ${titles.at(-1) ?? 'it installs and builds'}`);
    console.log(error.message.slice(0, 4000).replace(/^/gm, '    '));
  }
}
