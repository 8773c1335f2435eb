// Takes an example's steps in a folder of its own, and compares what is printed with the page.
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { startRedis } from '../support/redis.js';
import { envFor, startCeph } from '../support/s3.js';
import { addLibraries, project, ROOT, start } from '../support/sandbox.js';
import { serve } from '../support/servers.js';
import { answer } from './server.js';

const SALES = 'city,amount\nOslo,120\nLima,80\nOslo,40\n';

/** What differs from run to run, and from one version of Node to the next. */
const MASKS = [
  [/^(\(Use `node --trace-warnings|See node_modules\/fetchkeep|fetchkeep: .* costs more to cache).*\n/gm, ''],
  [/\(node:\d+\)/g, '(node)'],
  [/\b(saved|lost) (?=\d)/g, 'saved '],
  [/\b\d+(\.\d+)?(µs|ms|s)\b/g, 'TIME'],
  [/\b\d+(\.\d+)? [kMG]?B\b/g, 'SIZE'],
  [/\b(?=[\da-f]{8}\b|\d*[a-f])[\da-f]{8,}\b/g, 'ID'],
  [/\b20[2-9]\d-\d\d-\d\dT[\d:.]+Z/g, 'NOW'],
  [/[█▏]+/g, ''],
  [/(?<=\S) +/g, ' '],
  [/ +$/gm, ''],
];

const claimsIn = (code) => Array.from(code.matchAll(/\/\/ → (.*)/g), ([, line]) => line);

function expectOutput(printed, shown, hosts, label) {
  const [found, wanted] = [printed, shown].map((text) =>
    MASKS.reduce(
      (masked, [pattern, mask]) => masked.replace(pattern, mask),
      hosts
        .reduce((masked, host) => masked.replaceAll(host, 'HOST'), text)
        .replace(/https?:\/\/HOST/g, 'URL'),
    ).trim(),
  );
  const pattern = wanted.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&').replace(/ *\n? *… *\n?/g, '[^]*');
  expect(new RegExp(`^${pattern}$`).test(found) ? wanted : found, label).toBe(wanted);
}

/** The servers that the example names, on loopback. `aim` rewrites a text to use them. */
async function startServers(text) {
  const { url } = await serve(answer);
  const swaps = [[/https:\/\/[\w.-]+/g, url]];
  const env = { ...envFor(url), OPENAI_BASE_URL: url, OPENAI_API_KEY: 'dummy' };
  if (text.includes('redis://')) {
    const redis = await startRedis();
    onTestFinished(() => void redis.child.kill('SIGKILL'));
    swaps.push([/rediss?:\/\/[\w.:@-]+/g, redis.url]);
  }
  if (text.includes('s3://')) {
    const ceph = await startCeph();
    onTestFinished(ceph.stop);
    await ceph.send('CreateBucket', { Bucket: 'team-cache' });
    Object.assign(env, envFor(ceph.url));
  }
  const hosts = [new URL(url).host, ...Array.from(text.matchAll(/https:\/\/([\w.-]+)/g), ([, host]) => host)];
  return { env, hosts, aim: (code) => swaps.reduce((aimed, swap) => aimed.replace(...swap), code) };
}

export async function runExample(steps) {
  const { env, hosts, aim } = await startServers(JSON.stringify(steps));
  const app = project({ 'package.json': '{ "type": "module" }', 'sales.csv': SALES });
  addLibraries(app);
  fs.symlinkSync(join(ROOT, 'node_modules/vega-datasets'), join(app.dir, 'node_modules/vega-datasets'));
  const written = new Set();
  let exports = '';

  async function shell(line) {
    const command = aim(line)
      .replaceAll('npx fetchkeep', `node ${join(ROOT, 'dist/cli.cjs')}`)
      .replaceAll('npx tsx', 'node --import tsx');
    const PATH = `${dirname(process.execPath)}:${process.env.PATH}`;
    const options = { cwd: app.dir, env: { ...env, PATH, TZ: 'UTC', NO_COLOR: '1' } };
    const { code, stdout } = await start('bash', ['-c', `exec 2>&1; ${exports} ${command}`], options).done;
    if (line.startsWith('export ')) exports += `${command}\n`;
    return { code, output: stdout.replaceAll(app.dir, '/home/you/project') };
  }

  const actions = {
    file({ name, code }) {
      written.add(name);
      app.write({ [name]: aim(code) });
    },
    edit({ from, to }) {
      const read = (name) => fs.readFileSync(join(app.dir, name), 'utf8');
      const names = [...written].filter((name) => read(name).includes(aim(from)));
      expect(names, `the files that have: ${from}`).toHaveLength(1);
      app.write({ [names[0]]: read(names[0]).replace(aim(from), () => aim(to)) });
    },
    async setup({ line }) {
      expect(await shell(line), line).toMatchObject({ code: 0 });
    },
    async command({ line, output }) {
      // The libraries are linked already.
      if (!line.startsWith('npm install')) expectOutput((await shell(line)).output, output, hosts, line);
    },
    /** It prints what its `// →` comments say: uncached, on a first run, and on a second. */
    async program({ name, code }) {
      const shown = claimsIn(code).join('\n');
      expect(shown, `the \`// →\` comments of: ${code}`).not.toBe('');
      const run = `${name.endsWith('.ts') ? 'npx tsx' : 'node'} ${name}`;
      for (const line of [run, run]) expectOutput((await shell(line)).output, shown, hosts, code);
      expectOutput((await shell(`FETCHKEEP_MODE=off ${run}`)).output, shown, hosts, `uncached: ${code}`);
    },
  };
  const outputs = steps
    .flatMap(({ output, type, code }) => output ?? (type === 'program' ? code : []))
    .join();
  const claims = steps.flatMap(({ code = '' }) => claimsIn(code));
  expect(
    claims.filter((claim) => !outputs.includes(claim)),
    'comments that nothing checks',
  ).toEqual([]);
  for (const step of steps) await actions[step.type](step);
}
