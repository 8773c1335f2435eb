// What an installed package really holds. A patch or another git commit changes that, and leaves the version as it is.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { Memo } from '../../disk/memo.js';
import { STAMP_LENGTH, writeStamp } from '../../disk/quick-stamp.js';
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

interface Listing {
  files: string[];
  /** A folder's time changes when a file is added to it or removed. */
  folders: string[];
}

function list(root: string, below = '', found: Listing = { files: [], folders: [] }): Listing {
  found.folders.push(below);
  for (const entry of unlessMissing(() => readdirSync(`${root}/${below}`, { withFileTypes: true })) ?? []) {
    const path = below + entry.name;
    if (!entry.isDirectory()) {
      if (COUNTED_FILE.test(entry.name)) found.files.push(path);
    } else if (!SKIPPED_FOLDER.test(path)) list(root, `${path}/`, found);
  }
  return found;
}

function stampOf(root: string, { files, folders }: Listing): { stamp: string; isSettled: boolean } {
  const paths = [...folders, ...files];
  const numbers = new Float64Array(paths.length * STAMP_LENGTH);
  let latest = 0;
  for (let index = 0; index < paths.length; index++)
    latest = Math.max(latest, writeStamp(`${root}/${paths[index]}`, numbers, index * STAMP_LENGTH));
  const stamp = createHash('sha256').update(numbers).digest('base64');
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
  const { folder } = found;
  const memo = Memo.open<[stamp: string, Listing, PackageContent]>(dir, 'packages-2', 3000);
  const id = sha256(folder).slice(0, 32);
  let kept = memo.get(id);
  if (!kept || stampOf(folder, kept[1]).stamp !== kept[0]) {
    const listing = list(folder);
    const { stamp, isSettled } = stampOf(folder, listing);
    kept = [stamp, listing, read(folder, listing.files.toSorted())];
    if (isSettled) memo.set(id, kept);
  }
  known.set(found, kept[2]);
  return kept[2];
}
