// Tells a listener which files the program touches. It wraps Node's binding, which lies below all of `node:fs`. So it
// sees references that were taken earlier and graceful-fs's copies, and leaves the functions that mocks replace alone.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { fileURLToPath } from 'node:url';
import { attempt, messageOf, warnOnce } from '../errors/errors.js';
import { IS_BUN, IS_DENO } from '../platform/runtime.js';
import { bindingOf } from '../platform/binding.js';
import { load } from '../platform/load.js';
import { getOrCreate } from '../objects/bounded-map.js';
import { type AnyFunction, type Fields, isObject, prototypeOf } from '../objects/shapes.js';
import { isObserved, originals, unobserved } from './unobserved.js';
import { watchCalls, type Watched } from './watch-calls.js';
import { stopWatchingStats } from './watch-stats.js';

export type FileAccess =
  | ('read' | 'readAll' | 'list' | 'listAll' | 'stat' | 'probe' | 'follow')
  | ('write' | 'append' | 'make' | 'makeTemp' | 'remove')
  /** `connect`: native code opens the file. `command`: a child process starts, whose arguments may name files. */
  | ('connect' | 'command');
/** A number is a descriptor. */
type FileListener = (access: FileAccess, file: string | number) => void;

type Touches = (args: unknown[], self: Fields) => [FileAccess, unknown][];
type Table = Record<string | symbol, Touches>;

const { O_WRONLY, O_RDWR, O_TRUNC, O_APPEND, O_EXCL } = fs.constants;

function accessesOf(flags: unknown): FileAccess[] {
  const [text, bits] = [typeof flags === 'string' ? flags : '', typeof flags === 'number' ? flags : 0];
  if (text.includes('a') || bits & O_APPEND)
    return text.includes('+') || bits & O_RDWR ? ['append', 'read'] : ['append'];
  return text.includes('w') || bits & O_WRONLY || (bits & O_RDWR && bits & (O_TRUNC | O_EXCL))
    ? ['write']
    : ['read'];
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
const opens: Touches = ([path, flags]) => accessesOf(flags).map((access) => [access, path]);
const flagOf = (options: unknown): unknown => (options as Fields | undefined)?.flag;
const lists: Touches = ([path, options]) => [
  [(options as Fields | undefined)?.recursive ? 'listAll' : 'list', path],
];

const denoWrites: Touches = ([path, , options]) => [
  [(options as Fields | undefined)?.append ? 'append' : 'write', path],
];

/** Named alike in Node's binding, in `node:fs` and in Deno. */
const COMMON: Table = {
  stat: first('stat'),
  lstat: first('stat'),
  copyFile: both('read', 'write'),
  rename: both('remove', 'write'),
  mkdir: first('make'),
  readlink: first('follow'),
  realpath: first('follow'),
  statfs: first('probe'),
  fstat: first('stat'),
};

const BINDING: Table = {
  open: opens,
  openFileHandle: opens,
  readFileUtf8: opens,
  writeFileUtf8: ([path, , flags]) => [[Number(flags) & O_APPEND ? 'append' : 'write', path]],
  read: first('read'),
  readBuffers: first('read'),
  readdir: first('list'),
  readdirRecursive: first('listAll'),
  ...COMMON,
  access: first('probe'),
  existsSync: first('probe'),
  cpSyncOverrideFile: both('read', 'write'),
  cpSyncCheckPaths: first('probe'),
  cpSyncCopyDir: both('readAll', 'make'),
  mkdtemp: first('makeTemp'),
  mkstemp: first('makeTemp'),
  unlink: first('remove'),
  rmSync: first('remove'),
};

/** What does not go through that binding, on some version of Node. */
const BESIDE_BINDING: Table = {
  opendir: lists,
  opendirSync: lists,
  openAsBlob: first('read'),
};
/** Where the binding has a `ReadFileJob`, these bypass its other functions. */
const JOBS: Table = {
  readFile: ([path, options], self) => opens([path, flagOf(options)], self),
  writeFile: first('write'),
  appendFile: first('append'),
};

const ownFolder =
  (access: FileAccess): Touches =>
  (_, { path }) => [[access, path]];
/** For a folder that was opened earlier, or through a reference to `opendir` that was taken earlier. */
const DIR: Table = {
  read: ownFolder('list'),
  readSync: ownFolder('list'),
  [Symbol.asyncIterator]: ownFolder('list'),
  entries: ownFolder('list'),
  readSyncRecursive: ownFolder('listAll'),
};

/** Asking for `process.stdin` would open it, and make `readFileSync(0)` fail on a pipe. So it is known by its descriptor. */
const ifStandardInput = (stream: unknown): ReturnType<Touches> =>
  (stream as Fields | undefined)?.fd === 0 ? [['read', 0]] : [];
const listens: Touches = ([event], self) =>
  /^(data|readable|keypress)$/.test(String(event)) ? ifStandardInput(self) : [];
/** A stream also calls `read` itself, to start and to flow. */
const pulls: Touches = ([size], self) => (size === 0 || self.readableFlowing ? [] : ifStandardInput(self));
const READABLE: Table = { on: listens, addListener: listens, read: pulls };
const asks: Touches = (_, { input }) => ifStandardInput(input);
/** For an interface of readline that was made outside the call. */
const READLINE: Table = {
  prompt: asks,
  [Symbol.asyncIterator]: asks,
  on: (args, self) => (args[0] === 'line' ? asks(args, self) : []),
};

const starts: Touches = ([options]) => {
  const { file, args, cwd } = options as { file: string; args?: string[]; cwd?: string };
  return [['command', JSON.stringify([cwd ?? '', file, ...(args?.slice(1) ?? [])])]];
};
const connects: Touches = (_, self) => [
  ['connect', (self.location as (() => unknown) | undefined)?.call(self)],
];

const withSync = (table: Table): Table =>
  Object.fromEntries(
    Object.entries(table).flatMap(([name, touches]) => [name, `${name}Sync`].map((each) => [each, touches])),
  );

/** For runtimes that have no such binding. */
const PUBLIC = withSync({
  ...JOBS,
  open: opens,
  createReadStream: first('read'),
  createWriteStream: first('write'),
  readdir: lists,
  read: first('read'),
  readv: first('read'),
  ...COMMON,
  access: first('probe'),
  exists: first('probe'),
  mkdtemp: first('makeTemp'),
  unlink: first('remove'),
  rm: first('remove'),
});

const DENO: Table = {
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
  readLink: first('follow'),
  realPath: first('follow'),
  ...COMMON,
  remove: first('remove'),
};

const BUN: Table = { file: first('read'), write: first('write') };

let listener: FileListener | undefined;

function tell(touches: Touches, args: unknown[], self: unknown): void {
  for (const [access, given] of touches(args, self as Fields)) {
    const isUrl = isObject(given) && (given as URL).protocol === 'file:';
    const path = isUrl
      ? fileURLToPath((given as URL).href)
      : Buffer.isBuffer(given)
        ? given.toString()
        : given;
    // Windows adds a prefix for long paths.
    if (typeof path === 'string') listener?.(access, path.replace(/^\\\\\?\\(?=\w:)/, ''));
    else if (typeof path === 'number' && (access === 'read' || access === 'stat')) listener?.(access, path);
  }
}

function notify(touches: Touches, args: unknown[], self?: unknown): void {
  if (listener && isObserved()) unobserved(() => attempt(() => tell(touches, args, self)));
}

const twins = new WeakMap<Touches, WeakMap<object, unknown>>();

/** A Proxy keeps the name, the length and the symbols that `promisify` looks for. */
function twinOf(original: AnyFunction, touches: Touches): unknown {
  const twin = new Proxy(original, {
    apply(target, self, args: unknown[]): unknown {
      notify(touches, args, self);
      return Reflect.apply(target, self, args);
    },
  });
  originals.set(twin, original);
  return twin;
}

/** Puts an observing twin in the place of each function, and gives the function that undoes that. */
function wrap(holder: object | undefined, table: Table): () => void {
  const undo = Reflect.ownKeys(table).flatMap((name) => {
    const [original, touches] = [holder && (Reflect.get(holder, name) as unknown), table[name]!];
    if (!holder || typeof original !== 'function') return [];
    const known = getOrCreate(twins, touches, () => new WeakMap());
    const twin = getOrCreate(known, original, () => twinOf(original as AnyFunction, touches));
    const isOwn = Object.hasOwn(holder, name);
    Reflect.set(holder, name, twin);
    return () => {
      // Someone else may have wrapped it since.
      if (Reflect.get(holder, name) !== twin) return;
      if (isOwn) Reflect.set(holder, name, original);
      else Reflect.deleteProperty(holder, name);
    };
  });
  return () => undo.forEach((each) => each());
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

const prototypeIn = (module: unknown, name: string): object | undefined =>
  (module as Record<string, { prototype?: object } | undefined> | undefined)?.[name]?.prototype;

/** Wraps for good the functions that a program may keep a reference to. Gives the others, to wrap while a function runs. */
function setUp(): [holder: object | undefined, Table][] {
  const isNode = !IS_DENO && !IS_BUN;
  if (!isNode)
    wrap(Reflect.get(globalThis, IS_DENO ? 'Deno' : 'Bun') as object, IS_DENO ? withSync(DENO) : BUN);
  if (IS_DENO) switchWatch = watchOriginals();
  const found = isNode ? bindingOf('fs') : undefined;
  // Not unless `node:fs` really goes through it.
  const binding = typeof found?.existsSync === 'function' ? found : undefined;
  wrap(process, { loadEnvFile: ([path]) => [['read', path ?? '.env']] });
  for (const holder of switchWatch ? [] : [fs, fs.promises])
    wrap(holder, { ...BESIDE_BINDING, ...(binding ? 'ReadFileJob' in binding && JOBS : PUBLIC) });
  syncBuiltinESMExports();
  return [
    [binding, BINDING],
    // On Node 20, a web stream reads a handle in native code.
    [prototypeIn(binding, 'FileHandle'), { readStart: (_, { fd }) => [['read', fd]] }],
    [prototypeIn(fs, 'Dir'), DIR],
    [prototypeIn(load('node:stream'), 'Readable'), READABLE],
    [binding && bindingOf('spawn_sync'), { spawn: starts }],
    [binding && prototypeIn(bindingOf('process_wrap'), 'Process'), { spawn: starts }],
  ];
}

let holders: ReturnType<typeof setUp> | undefined;
let modulesSeen = 0;

/** Adds the modules that only some programs load. To load SQLite would print a warning. */
function addLoadedSince(holders: ReturnType<typeof setUp>): void {
  const { moduleLoadList = [] } = process as { moduleLoadList?: string[] };
  for (const line of moduleLoadList.slice(modulesSeen)) {
    if (line === 'NativeModule internal/readline/interface')
      holders.push([prototypeOf(prototypeIn(load('node:readline'), 'Interface')!)!, READLINE]);
    if (line === 'NativeModule sqlite')
      holders.push([
        prototypeIn(process.getBuiltinModule?.('node:sqlite'), 'DatabaseSync'),
        { prepare: connects, exec: connects },
      ]);
    modulesSeen++;
  }
}

let undo: (() => void)[] = [];
let users = 0;

/** Observes until the returned function is called. With no one observing, the binding is as it was. */
export function observeFiles(listen: FileListener): () => void {
  addLoadedSince((holders ??= setUp()));
  if (users++ === 0) switchWatch?.(true);
  listener = listen;
  undo.push(...holders.slice(undo.length).map(([holder, table]) => wrap(holder, table)));
  return () => {
    if (--users > 0) return;
    listener = undefined;
    switchWatch?.(false);
    stopWatchingStats();
    for (const each of undo) each();
    undo = [];
  };
}
