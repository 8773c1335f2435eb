// Tells a listener which paths the program touches. It wraps Node's binding, which lies below all of `node:fs`. So it
// sees references that were taken earlier and graceful-fs's copies, and leaves the functions that mocks replace alone.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { fileURLToPath } from 'node:url';
import { attempt } from '../errors.js';
import { type Fields, isObject } from '../shapes.js';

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

const BINDING: Record<string, Touches> = {
  open: opens,
  openFileHandle: opens,
  readFileUtf8: opens,
  writeFileUtf8: writesFile,
  readdir: first('list'),
  readdirRecursive: first('listAll'),
  stat: first('stat'),
  lstat: first('stat'),
  access: first('probe'),
  existsSync: first('probe'),
  copyFile: both('read', 'write'),
  cpSyncOverrideFile: both('read', 'write'),
  cpSyncCopyDir: both('read', 'make'),
  rename: both('remove', 'write'),
  mkdir: first('make'),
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

/** For runtimes that have no such binding. */
const PUBLIC: Record<string, Touches> = Object.fromEntries(
  Object.entries<Touches>({
    ...JOBS,
    open: opens,
    createReadStream: first('read'),
    createWriteStream: first('write'),
    readdir: ([path, options]) => [
      [(options as { recursive?: boolean } | undefined)?.recursive ? 'listAll' : 'list', path],
    ],
    stat: first('stat'),
    lstat: first('stat'),
    access: first('probe'),
    exists: first('probe'),
    copyFile: both('read', 'write'),
    rename: both('remove', 'write'),
    mkdir: first('make'),
    mkdtemp: first('makeTemp'),
    unlink: first('remove'),
    rm: first('remove'),
  }).flatMap(([name, touches]) => [name, `${name}Sync`].map((each) => [each, touches])),
);

const originals = new WeakMap<object, unknown>();

/** The function of Node's that an observing twin stands for. Any other value is given back as it is. */
export const untwin = (value: unknown): unknown =>
  (typeof value === 'function' && originals.get(value)) || value;

let listener: FileListener | undefined;
let pauses = 0;

/** For fetchkeep's own looks at files, which no result depends on. */
export function unobserved<T>(work: () => T): T {
  pauses++;
  try {
    return work();
  } finally {
    pauses--;
  }
}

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
        if (listener && pauses === 0) unobserved(() => attempt(() => tell(touches, args)));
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
  const isReal =
    typeof binding?.existsSync === 'function' && !('Deno' in globalThis) && !('Bun' in globalThis);
  return isReal ? binding : undefined;
}

let binding: Fields | null | undefined;
let twins: ReturnType<typeof twinsIn> = [];
let users = 0;

/** Observes until the returned function is called. With no one observing, the binding is as it was. */
export function observeFiles(listen: FileListener): () => void {
  if (binding === undefined) {
    binding = findBinding() ?? null;
    wrapForGood({ ...BESIDE_BINDING, ...(binding ? 'ReadFileJob' in binding && JOBS : PUBLIC) });
  }
  const holder = binding ?? {};
  if (users++ === 0) {
    listener = listen;
    // Someone else may have wrapped the binding since, above or below our twins.
    if (twins.length === 0 || twins.some(([name, original]) => holder[name] !== original))
      twins = twinsIn(holder, BINDING);
    for (const [name, , twin] of twins) holder[name] = twin;
  }
  return () => {
    if (--users > 0) return;
    listener = undefined;
    for (const [name, original, twin] of twins) if (holder[name] === twin) holder[name] = original;
  };
}
