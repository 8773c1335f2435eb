// What an installed package really holds. A patch or another git commit changes that, and leaves the version as it is.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { Memo } from '../../disk/memo.js';
import { attempt, isShortage } from '../../errors/errors.js';
import { sha256 } from '../../text/text.js';
import { variablesNamedIn } from '../syntax/variable-names.js';
import type { InstalledPackage } from './packages.js';

export interface PackageContent {
  digest: string;
  /** The environment variables that its code seems to read, each with the files that do. */
  variables: [name: string, files: string[]][];
  /** Those of `SHARED_GLOBALS` that its code names. */
  globals: string[];
}

/** The globals that tests replace, and that a package's result may come from. */
export const SHARED_GLOBALS = ['fetch', 'Date', 'Math.random', 'JSON.parse', 'JSON.stringify'];
const GLOBAL_NAMES = SHARED_GLOBALS.map((name) => new RegExp(`\\b${name}\\b`));

/** Binaries are left out, since an install builds or fetches its own for each machine. */
const COUNTED_FILE = /^[^.].*\.([cm]?js|json|wasm)$/;
/** Other packages, what a build or a run leaves behind, and what a deployment may strip. */
const SKIPPED_FOLDER =
  /(^|\/)(\.[^/]*|node_modules|__tests__)$|^(build\/(Release|Debug)|tests?|examples?|benchmarks?|docs)$/;
/** Files that a user of the package does not load. */
const TOOL =
  /(^|\/)(bin|cli|scripts?|tests?|tools)\/|(^|[/.])(bin|cli|(post)?install|config|conf|test|spec|gulpfile)\.[cm]?js$/;
/** Package managers add fields of their own to a manifest, such as where it came from. */
const MANIFEST_FIELDS = ['type', 'main', 'module', 'exports', 'imports'];
/** A second write this soon after the first may leave a file's times as they are. */
const UNSETTLED_MS = [25, 2100];

/** A file that cannot be read is left out, unless that is only for the moment. */
function unlessMissing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (isShortage(error)) throw error;
    return undefined;
  }
}

function filesIn(root: string, below = '', found: string[] = []): string[] {
  for (const entry of unlessMissing(() => readdirSync(`${root}/${below}`, { withFileTypes: true })) ?? []) {
    const path = below + entry.name;
    if (!entry.isDirectory()) {
      if (COUNTED_FILE.test(entry.name)) found.push(path);
    } else if (!SKIPPED_FOLDER.test(path)) filesIn(root, `${path}/`, found);
  }
  return found;
}

function stampOf(root: string, files: string[]): { stamp: string; isSettled: boolean } {
  const numbers = new Float64Array(files.length * 4);
  let latest = 0;
  files.forEach((file, index) => {
    const {
      ino = 0,
      size = 0,
      mtimeMs = 0,
      ctimeMs = 0,
    } = unlessMissing(() => statSync(`${root}/${file}`)) ?? {};
    numbers.set([ino, size, mtimeMs, ctimeMs], index * 4);
    latest = Math.max(latest, ctimeMs);
  });
  const stamp = createHash('sha256').update(files.join()).update(numbers).digest('base64');
  return { stamp, isSettled: Date.now() - latest > UNSETTLED_MS[Number(latest % 1000 === 0)]! };
}

function read(root: string, files: string[]): PackageContent {
  const hash = createHash('sha256');
  const variables = new Map<string, string[]>();
  const globals = new Set<string>();
  for (const file of files) {
    let bytes = unlessMissing(() => readFileSync(`${root}/${file}`)) ?? Buffer.alloc(0);
    if (file === 'package.json') {
      const manifest = attempt(() => JSON.parse(String(bytes)) as Record<string, unknown>);
      bytes = Buffer.from(JSON.stringify(MANIFEST_FIELDS.map((field) => manifest?.[field])));
    }
    hash.update(`${file}\0${bytes.length}\0`).update(bytes);
    if (!file.endsWith('js')) continue;
    const text = bytes.toString('latin1');
    SHARED_GLOBALS.forEach(
      (name, index) => globals.has(name) || (GLOBAL_NAMES[index]!.test(text) && globals.add(name)),
    );
    for (const name of new Set(TOOL.test(file) ? [] : variablesNamedIn(text).map(({ name }) => name)))
      if (!variables.get(name)?.push(file)) variables.set(name, [file]);
  }
  return { digest: hash.digest('hex').slice(0, 32), variables: [...variables], globals: [...globals] };
}

const known = new WeakMap<InstalledPackage, PackageContent>();

/** Its files are read once, and then only for their stamps. `dir` is the cache folder. */
export function contentOf(found: InstalledPackage, dir: string): PackageContent {
  if (known.has(found)) return known.get(found)!;
  const memo = Memo.open<[stamp: string, content: PackageContent]>(dir, 'packages-1', 3000);
  const files = filesIn(found.folder).sort();
  const [id, { stamp, isSettled }] = [sha256(found.folder).slice(0, 32), stampOf(found.folder, files)];
  const kept = memo.get(id);
  const content = kept?.[0] === stamp ? kept[1] : read(found.folder, files);
  if (kept?.[0] !== stamp && isSettled) memo.set(id, [stamp, content]);
  known.set(found, content);
  return content;
}
