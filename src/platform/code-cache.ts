// Loads fetchkeep's own files with V8's code cache, since compiling them is most of a short script's first call.
// That cache is code. So it lies in a private folder of the user's, never in a cache folder, which may be shared.
import { isAscii } from 'node:buffer';
import {
  closeSync,
  fstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  type Stats,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createRequire, Module } from 'node:module';
import { dirname, join } from 'node:path';
import { Script } from 'node:vm';
import { crc32 } from 'node:zlib';

/** The parser is loaded after each edit. */
const CACHED = /^(\.\/[\w-]+\.cjs|acorn|eslint-scope)$/;
const MOST_FILES = 100;
const CHECKSUM_BYTES = 4;

const { env } = process;
const home = env.HOME ?? env.USERPROFILE;
const folder = home && join(env.XDG_CACHE_HOME || join(home, '.cache'), 'fetchkeep');
/** Node's own switch, and the tools that need to see code being compiled. */
const isOff =
  !folder ||
  Boolean(env.NODE_DISABLE_COMPILE_CACHE ?? env.NODE_V8_COVERAGE) ||
  'Deno' in globalThis ||
  'Bun' in globalThis;

const isOwn = ({ uid }: Stats): boolean => !process.geteuid || uid === process.geteuid();
const isPrivate = (stats: Stats): boolean => !process.geteuid || (isOwn(stats) && (stats.mode & 0o077) === 0);

/** V8 checks neither the text that the data is for nor the data itself, and may crash on either. */
function read(file: string): Buffer | undefined {
  let fd: number | undefined;
  try {
    fd = openSync(file, 'r');
    if (!isPrivate(fstatSync(fd))) return undefined;
    const bytes = readFileSync(fd);
    const data = bytes.subarray(0, -CHECKSUM_BYTES);
    return crc32(data) === bytes.readUInt32LE(data.length) ? data : undefined;
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

const unsaved = new Map<string, Script>();

function removeOldest(): void {
  const files = readdirSync(folder!).flatMap((name) =>
    name.includes('.fetchkeep-code') ? join(folder!, name) : [],
  );
  if (files.length <= MOST_FILES) return;
  const times = new Map(files.map((file) => [file, statSync(file).mtimeMs]));
  for (const file of files.sort((a, b) => times.get(b)! - times.get(a)!).slice(MOST_FILES / 2)) rmSync(file);
}

/** At exit, so that the data holds each function that has run. */
function save(): void {
  try {
    // Under sudo, the home may be another user's.
    if (!isOwn(statSync(home!))) return;
    mkdirSync(folder!, { recursive: true, mode: 0o700 });
    if (!isPrivate(statSync(folder!))) return;
    for (const [file, script] of unsaved) {
      const [data, checksum] = [script.createCachedData(), Buffer.alloc(CHECKSUM_BYTES)];
      checksum.writeUInt32LE(crc32(data));
      writeFileSync(`${file}.${process.pid}`, Buffer.concat([data, checksum]), { mode: 0o600 });
      renameSync(`${file}.${process.pid}`, file);
    }
    removeOldest();
  } catch {
    // Without it, the next run only starts a little later.
  }
}

type Factory = (exports: unknown, require: (id: string) => unknown, module: Module) => void;

function compile(path: string): Factory {
  const bytes = readFileSync(path);
  const place = crc32(`${path} ${process.version} ${process.arch}`);
  const file = join(folder!, `${place.toString(36)}-${crc32(bytes).toString(36)}.fetchkeep-code`);
  const cachedData = read(file);
  const source = `(function (exports, require, module) {${bytes.toString(isAscii(bytes) ? 'latin1' : 'utf8')}\n})`;
  const script = new Script(source, { filename: path, cachedData });
  if (!cachedData || script.cachedDataRejected) {
    if (unsaved.size === 0) process.once('exit', save);
    unsaved.set(file, script);
  }
  return script.runInThisContext() as Factory;
}

/** A `require` for the file at `from`. It shares Node's list of modules, so no file is loaded twice. */
export function requireFrom(from: string): (id: string) => unknown {
  let made: NodeJS.Require | undefined;
  return (id) => {
    const plain = (made ??= createRequire(from));
    if (isOff || !CACHED.test(id)) return plain(id) as unknown;
    const path = id.startsWith('.') ? join(dirname(from), id) : plain.resolve(id);
    if (plain.cache[path]) return plain.cache[path].exports as unknown;
    const factory = compile(path);
    const module = (plain.cache[path] = Object.assign(new Module(path), { filename: path }));
    try {
      factory(module.exports, requireFrom(path), module);
    } catch (error) {
      delete plain.cache[path];
      throw error;
    }
    module.loaded = true;
    return module.exports as unknown;
  };
}
