// Runs commands, and installs runtimes and the packed package from npm.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const SCRATCH = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'fetchkeep-runtimes-')));
process.on('exit', () => fs.rmSync(SCRATCH, { recursive: true, force: true }));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const NO_TELEMETRY = {
  ASTRO_TELEMETRY_DISABLED: '1',
  DENO_NO_UPDATE_CHECK: '1',
  DO_NOT_TRACK: '1',
  NEXT_TELEMETRY_DISABLED: '1',
  YARN_ENABLE_TELEMETRY: '0',
};
// `npm run` sets these for this package, and they would steer the installs of other projects.
const inherited = Object.entries(process.env).filter(
  ([name]) => !/^npm_(package|lifecycle|config_local)/.test(name),
);
let commands = 0;

/** Gives all the output of a command that must succeed. It goes through a file, since Wine cannot write to a pipe. */
export async function exec([command, ...args], { cwd = SCRATCH, env } = {}) {
  const log = join(SCRATCH, `${commands++}.log`);
  const fd = fs.openSync(log, 'a');
  const child = spawn(command, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), ...NO_TELEMETRY, NO_COLOR: '1', ...env },
    stdio: ['ignore', fd, fd],
    timeout: 300_000,
  });
  const [code, signal] = await once(child, 'close').finally(() => fs.closeSync(fd));
  const output = fs.readFileSync(log, 'utf8');
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} ended with ${code ?? signal}:\n${output}`);
  return output;
}

export const npmInstall = (dir, ...args) =>
  exec(['npm', 'install', '--prefix', dir, '--no-audit', '--no-fund', '--prefer-offline', ...args]);

/** The folder of a package such as `deno@2`, which is installed once and kept. */
export async function tool(spec, ...flags) {
  const dir = join(ROOT, 'node_modules/.cache/runtimes', spec.replace(/\W/g, '-'));
  const folder = join(dir, 'node_modules', spec.replace(/@[^@]*$/, ''));
  if (!fs.existsSync(folder)) await npmInstall(dir, spec, ...flags);
  return folder;
}

export const versionAt = (folder) => JSON.parse(fs.readFileSync(join(folder, 'package.json'))).version;

/** Packs fetchkeep as it is built, and installs that once. Gives the tarball and the `node_modules` that hold it. */
export async function pack() {
  await exec(['npm', 'pack', '--ignore-scripts', '--pack-destination', SCRATCH], { cwd: ROOT });
  const tarball = join(SCRATCH, `fetchkeep-${versionAt(ROOT)}.tgz`);
  const output = await npmInstall(join(SCRATCH, 'installed'), tarball);
  if (/install.script/.test(output)) throw new Error(`npm warns of an install script:\n${output}`);
  return { tarball, modules: join(SCRATCH, 'installed/node_modules') };
}
