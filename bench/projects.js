// Sets a program from `programs/` up as a project of its own, on fetchkeep or on the cache that people write by hand.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';

const ROOT = join(import.meta.dirname, '..');
const MODULES = [join(ROOT, 'bench/node_modules'), join(ROOT, 'test/libraries/node_modules')];

const BY_HAND = `(fn) => async (...args) => {
  const path = 'cache/' + createHash('sha256').update(fn + JSON.stringify(args)).digest('hex') + '.json';
  if (!fs.existsSync(path)) fs.writeFileSync(path, JSON.stringify(await fn(...args)));
  return JSON.parse(fs.readFileSync(path, 'utf8'));
}`;
const UNTRACED = "(fn) => cachedFetch('cache', { name: `f${String(fn).length}`, version: 1 })(fn)";
const CACHES = {
  fetchkeep: {
    'cache.mjs': "import { cachedFetch } from 'fetchkeep';\nexport const cached = cachedFetch('cache');",
    'cache.cjs': "exports.cached = require('fetchkeep').cachedFetch('cache');",
  },
  // With a `version`, nothing is traced. So this is the most that a faster tracer could give.
  untraced: {
    'cache.mjs': `import { cachedFetch } from 'fetchkeep';\nexport const cached = ${UNTRACED};`,
    'cache.cjs': `const { cachedFetch } = require('fetchkeep');\nexports.cached = ${UNTRACED};`,
  },
  hand: {
    'cache.mjs': `import { createHash } from 'node:crypto';\nimport fs from 'node:fs';\nexport const cached = ${BY_HAND};`,
    'cache.cjs': `const { createHash } = require('node:crypto');\nconst fs = require('node:fs');\nexports.cached = ${BY_HAND};`,
  },
};

/** Answers as a chat API, and otherwise as a site with links. */
export async function startServer(port = 0) {
  const content = JSON.stringify({ label: 'good', score: 1, why: 'It says so. '.repeat(20) });
  const links = Array.from({ length: 40 }, (_, n) => `<a href="/page/${n}">Page ${n}</a>`).join('');
  const server = createServer((request, response) => {
    if (request.url.startsWith('/page')) return response.end(links);
    request.resume();
    response
      .setHeader('content-type', 'application/json')
      .end(JSON.stringify({ choices: [{ message: { content } }] }));
  });
  await once(server.listen(port, '127.0.0.1').unref(), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

/** Gives the function that runs it, which resolves to its output. */
export function setUp(dir, name, way, env) {
  for (const folder of ['node_modules', 'cache']) fs.mkdirSync(join(dir, folder), { recursive: true });
  fs.symlinkSync(ROOT, join(dir, 'node_modules/fetchkeep'));
  for (const modules of MODULES)
    for (const each of fs.readdirSync(modules))
      if (!fs.existsSync(join(dir, 'node_modules', each)))
        fs.symlinkSync(join(modules, each), join(dir, 'node_modules', each));
  fs.symlinkSync(join(ROOT, 'node_modules/vega-datasets/data'), join(dir, 'data'));
  fs.copyFileSync(join(dir, 'node_modules/marked/lib/marked.esm.js'), join(dir, 'own-marked.mjs'));
  fs.copyFileSync(join(import.meta.dirname, 'programs', name), join(dir, name));
  for (const [file, text] of Object.entries({ ...CACHES[way], 'package.json': '{}' }))
    fs.writeFileSync(join(dir, file), text);

  return async (flags = [], more = {}) => {
    const loader = name.endsWith('ts') ? ['--import', 'tsx'] : [];
    const child = spawn(process.execPath, [...loader, ...flags, name], {
      cwd: dir,
      // Extra certificates would add the same large cost to every start.
      env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...env, ...more },
    });
    const [out, errors, [code]] = await Promise.all([
      child.stdout.toArray(),
      child.stderr.toArray(),
      once(child, 'close'),
    ]);
    if (code !== 0) throw new Error(`${name} failed: ${errors.join('')}`);
    return { output: out.join(''), log: errors.join('') };
  };
}
