import { spawn } from 'node:child_process';
import fs from 'node:fs';
import { isBuiltin } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished, TestRunner, vi } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
/** False under `npm test`, which uses no server and no compiled addon even where they are installed. */
export const RUNS_SLOW_TESTS = TestRunner.matchesTags(['slow']);
export const LOCAL_STORES = RUNS_SLOW_TESTS || isBuiltin('node:sqlite') ? ['files', 'sqlite'] : ['files'];
/** A Node that has `node:sqlite`: this one, or the one that scripts/install-test-libraries.js installs. */
export const NODE_WITH_SQLITE = isBuiltin('node:sqlite')
  ? process.execPath
  : join(ROOT, 'node_modules/.cache/node24/node_modules/node/bin/node');
export const warnings = () => globalThis.warnings;

export function tempDir() {
  const dir = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'fetchkeep-test-')));
  // Windows cannot remove a database that is still open. There, the whole Wine prefix goes in the end.
  if (process.platform !== 'win32')
    onTestFinished(() => fs.rmSync(dir, { recursive: true, force: true, maxRetries: 3 }));
  return dir;
}

/** Moves `Date` alone, so that timers and I/O stay real. */
export function useClock() {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  return (ms) => vi.setSystemTime(Date.now() + ms);
}

export function setEnv(name, value) {
  vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
}

export function filesIn(dir, pattern = /./) {
  if (!fs.existsSync(dir)) return [];
  const files = fs
    .readdirSync(dir, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile());
  return files.map((entry) => join(entry.parentPath, entry.name)).filter((path) => pattern.test(path));
}

export const allBytesIn = (dir) =>
  filesIn(dir)
    .map((path) => path + fs.readFileSync(path, 'latin1'))
    .join();
export const sizeOf = (dir) => filesIn(dir).reduce((sum, path) => sum + fs.statSync(path).size, 0);

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** Starts a process. `until` waits for text in its output. */
export function start(command, args, { env, ...options } = {}) {
  // Node reads extra certificates each time it starts, which can double the time that takes.
  const inherited = { ...process.env, NODE_ENV: undefined, NODE_EXTRA_CA_CERTS: undefined };
  const child = spawn(command, args, { ...options, env: { ...inherited, ...env } });
  onTestFinished(() => void child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding(options.encoding ?? 'utf8').on('data', (text) => (output[name] += text));
  const done = new Promise((resolve, reject) =>
    child.on('error', reject).on('close', (code) => resolve({ code, ...output })),
  );
  const until = (text) =>
    vi.waitFor(
      () => {
        if (!output.stdout.includes(text))
          throw new Error(`No '${text}' in: ${output.stdout}${output.stderr}`);
      },
      { timeout: 40_000, interval: 10 },
    );
  return { child, done, until };
}

/** The same, on a pseudo-terminal made by util-linux's `script`. */
export function startOnTerminal(args, { columns = 80, ...options } = {}) {
  const line = [process.execPath, ...args].map((word) => `'${word}'`).join(' ');
  return start('script', ['-qec', `stty cols ${columns} rows 40; ${line}`, '/dev/null'], {
    ...options,
    env: { TERM: 'xterm', NO_COLOR: undefined, ...options.env },
  });
}

export const cli = (cwd, ...args) =>
  start(process.execPath, [join(ROOT, 'dist/cli.cjs'), ...args], { cwd }).done;

/** A folder in which real scripts can import the built package. */
export function project(files = {}) {
  const dir = tempDir();
  fs.mkdirSync(join(dir, 'node_modules'));
  fs.symlinkSync(ROOT, join(dir, 'node_modules/fetchkeep'));
  const self = {
    dir,
    cache: join(dir, 'cache'),
    write(more) {
      for (const [name, text] of Object.entries(more)) {
        fs.mkdirSync(dirname(join(dir, name)), { recursive: true });
        fs.writeFileSync(join(dir, name), text);
      }
    },
    edit(name, from, to) {
      const text = fs.readFileSync(join(dir, name), 'utf8');
      if (!text.includes(from)) throw new Error(`${name} has no '${from}'`);
      self.write({ [name]: text.replaceAll(from, to) });
    },
    start: (args, { node = process.execPath, ...options } = {}) =>
      start(node, [args].flat(), { cwd: dir, ...options }),
    /** The output of a run that must succeed and stay silent on stderr. */
    async run(args, options) {
      const { code, stdout, stderr } = await self.start(args, options).done;
      if (code !== 0 || stderr) throw new Error(`Exit code ${code}: ${stdout}${stderr}`);
      return stdout.trim();
    },
  };
  self.write(files);
  return self;
}

/** Lets a project import the real libraries, beside any packages of its own. */
export function addLibraries({ dir }) {
  const libraries = join(ROOT, 'test/libraries/node_modules');
  for (const name of fs.readdirSync(libraries))
    if (!fs.existsSync(join(dir, 'node_modules', name)))
      fs.symlinkSync(join(libraries, name), join(dir, 'node_modules', name));
}

export const TSX = ['--import', join(ROOT, 'node_modules/tsx/dist/loader.mjs')];
