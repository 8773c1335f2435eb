// Tells a listener which paths the program touches. It wraps Node's binding, which lies below all of `node:fs`. So it
// sees references that were taken earlier and graceful-fs's copies, and leaves the functions that mocks replace alone.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { fileURLToPath } from 'node:url';
import { attempt, messageOf, warnOnce } from '../errors/errors.js';
import { IS_BUN, IS_DENO } from '../platform/runtime.js';
import { type Fields, isObject } from '../objects/shapes.js';
import { isObserved, originals, unobserved } from './unobserved.js';
import { watchCalls, type Watched } from './watch-calls.js';
import { stopWatchingStats } from './watch-stats.js';

export type FileAccess =
  'read' | 'list' | 'listAll' | 'stat' | 'probe' | 'write' | 'append' | 'make' | 'makeTemp' | 'remove';
export type FileListener = (access: FileAccess, path: string) => void;

type Touches = (args: unknown[]) => [FileAccess, unknown][];

const { O_WRONLY, O_RDWR, O_TRUNC, O_APPEND, O_EXCL } = fs.constants;

function accessOf(flags: unknown): FileAccess {
  if (typeof flags === 'string')
    return flags.includes('a') ? 'append' : flags.includes('w') ? 'write' : 'read';
  const bits = typeof flags === 'number' ? flags : 0;
  if (bits & O_APPEND) return 'append';
  return bits & O_WRONLY || (bits & O_RDWR && bits & (O_TRUNC | O_EXCL)) ? 'write' : 'read';
}

const first =
  (access: FileAccess): Touches =>
  ([path]) => [[access, path]];
const both =
  (from: FileAccess, to: FileAccess): Touches =>
  ([a, b]) => [
    [from, a],
    [to, b],
  ];
const opens: Touches = ([path, flags]) => [[accessOf(flags), path]];
const writesFile: Touches = ([path, , flags]) => [
  [typeof flags === 'number' ? accessOf(flags) : 'write', path],
];

const denoWrites: Touches = ([path, , options]) => [
  [(options as Fields | undefined)?.append ? 'append' : 'write', path],
];

/** Named alike in Node's binding, in `node:fs` and in Deno. */
const COMMON: Record<string, Touches> = {
  stat: first('stat'),
  lstat: first('stat'),
  copyFile: both('read', 'write'),
  rename: both('remove', 'write'),
  mkdir: first('make'),
};

const BINDING: Record<string, Touches> = {
  open: opens,
  openFileHandle: opens,
  readFileUtf8: opens,
  writeFileUtf8: writesFile,
  readdir: first('list'),
  readdirRecursive: first('listAll'),
  ...COMMON,
  access: first('probe'),
  existsSync: first('probe'),
  cpSyncOverrideFile: both('read', 'write'),
  cpSyncCopyDir: both('read', 'make'),
  mkdtemp: first('makeTemp'),
  mkstemp: first('makeTemp'),
  unlink: first('remove'),
  rmSync: first('remove'),
};

/** What does not go through that binding, on some version of Node. */
const BESIDE_BINDING: Record<string, Touches> = {
  opendir: first('list'),
  opendirSync: first('list'),
  openAsBlob: first('read'),
};
const JOBS: Record<string, Touches> = {
  readFile: first('read'),
  writeFile: first('write'),
  appendFile: first('append'),
};

const withSync = (table: Record<string, Touches>): Record<string, Touches> =>
  Object.fromEntries(
    Object.entries(table).flatMap(([name, touches]) => [name, `${name}Sync`].map((each) => [each, touches])),
  );

/** For runtimes that have no such binding. */
const PUBLIC = withSync({
  ...JOBS,
  open: opens,
  createReadStream: first('read'),
  createWriteStream: first('write'),
  readdir: ([path, options]) => [
    [(options as { recursive?: boolean } | undefined)?.recursive ? 'listAll' : 'list', path],
  ],
  ...COMMON,
  access: first('probe'),
  exists: first('probe'),
  mkdtemp: first('makeTemp'),
  unlink: first('remove'),
  rm: first('remove'),
});

const DENO: Record<string, Touches> = {
  readFile: first('read'),
  readTextFile: first('read'),
  writeFile: denoWrites,
  writeTextFile: denoWrites,
  open: ([path, options = {}]) => {
    const { append, write, read, truncate, createNew } = options as Fields;
    return [[append ? 'append' : write && (!read || truncate || createNew) ? 'write' : 'read', path]];
  },
  create: first('write'),
  readDir: first('list'),
  ...COMMON,
  remove: first('remove'),
};

const BUN: Record<string, Touches> = { file: first('read'), write: first('write') };

let listener: FileListener | undefined;

function tell(touches: Touches, args: unknown[]): void {
  for (const [access, given] of touches(args)) {
    const isUrl = isObject(given) && (given as URL).protocol === 'file:';
    const path = isUrl
      ? fileURLToPath((given as URL).href)
      : Buffer.isBuffer(given)
        ? given.toString()
        : given;
    // Windows adds a prefix for long paths.
    if (typeof path === 'string') listener?.(access, path.replace(/^\\\\\?\\(?=\w:)/, ''));
  }
}

function notify(touches: Touches, args: unknown[]): void {
  if (listener && isObserved()) unobserved(() => attempt(() => tell(touches, args)));
}

/** Gives each function with its observing twin. */
function twinsIn(
  holder: object,
  table: Record<string, Touches>,
): [name: string, original: unknown, twin: unknown][] {
  return Object.entries(table).flatMap(([name, touches]) => {
    const original = (holder as Fields)[name];
    if (typeof original !== 'function') return [];
    // A Proxy keeps the name, the length and the symbols that `promisify` looks for.
    const twin = new Proxy(original, {
      apply(target, self, args: unknown[]): unknown {
        notify(touches, args);
        return Reflect.apply(target, self, args);
      },
    });
    originals.set(twin, original);
    return [[name, original, twin]];
  });
}

function wrapForGood(table: Record<string, Touches>): void {
  for (const holder of [fs, fs.promises])
    for (const [name, , twin] of twinsIn(holder, table)) Reflect.set(holder, name, twin);
  syncBuiltinESMExports();
}

/** Nothing unless `node:fs` really goes through it. */
function findBinding(): Fields | undefined {
  const { noDeprecation } = process;
  Reflect.set(process, 'noDeprecation', true);
  const binding = attempt(() => (process as unknown as { binding(name: string): Fields }).binding('fs'));
  if (!noDeprecation) Reflect.deleteProperty(process, 'noDeprecation');
  return typeof binding?.existsSync === 'function' ? binding : undefined;
}

/** On Deno, a named import of `node:fs` keeps the original function, whatever is done to the module. */
function watchOriginals(): ((isOn: boolean) => void) | undefined {
  const table = Object.entries({ ...BESIDE_BINDING, ...PUBLIC });
  const watched = table.flatMap(([name, touches]): Watched[] => {
    const fn = (fs as Fields)[name];
    return typeof fn === 'function' ? [[fn, (args) => notify(touches, args)]] : [];
  });
  try {
    return watchCalls(watched);
  } catch (error) {
    warnOnce(
      '',
      'UNTRACKED',
      `Files that are read through a named import of node:fs cannot be seen (${messageOf(error)}). Run Deno with --allow-sys, or mark them with file() and add trackFiles: false.`,
    );
    return undefined;
  }
}

let switchWatch: ((isOn: boolean) => void) | undefined;

/** Gives the binding, if there is one. What does not pass through it is observed from now on. */
function setUp(): Fields | undefined {
  if (IS_DENO || IS_BUN) {
    const namespace = Reflect.get(globalThis, IS_DENO ? 'Deno' : 'Bun') as object;
    for (const [name, , twin] of twinsIn(namespace, IS_DENO ? withSync(DENO) : BUN))
      Reflect.set(namespace, name, twin);
  }
  if (IS_DENO) switchWatch = watchOriginals();
  const found = IS_DENO || IS_BUN ? undefined : findBinding();
  if (!switchWatch) wrapForGood({ ...BESIDE_BINDING, ...(found ? 'ReadFileJob' in found && JOBS : PUBLIC) });
  return found;
}

let binding: Fields | null | undefined;
let twins: ReturnType<typeof twinsIn> = [];
let users = 0;

/** Observes until the returned function is called. With no one observing, the binding is as it was. */
export function observeFiles(listen: FileListener): () => void {
  if (binding === undefined) binding = setUp() ?? null;
  const holder = binding ?? {};
  if (users++ === 0) {
    listener = listen;
    switchWatch?.(true);
    // Someone else may have wrapped the binding since, above or below our twins.
    if (twins.length === 0 || twins.some(([name, original]) => holder[name] !== original))
      twins = twinsIn(holder, BINDING);
    for (const [name, , twin] of twins) holder[name] = twin;
  }
  return () => {
    if (--users > 0) return;
    listener = undefined;
    switchWatch?.(false);
    stopWatchingStats();
    for (const [name, original, twin] of twins) if (holder[name] === twin) holder[name] = original;
  };
}
