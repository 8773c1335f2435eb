// Keys leave out where the project lies. This file notes what of an entry may not hold once the project has moved.
import { basename, dirname, resolve } from 'node:path';
import { statOf } from '../../disk/file-state.js';
import { projectOf, spellingsOf } from '../../disk/project.js';
import { load } from '../../platform/load.js';
import type { Location } from '../../store/header.js';
import type { Computation } from '../run/computation.js';
import { dependenciesOf } from './dependencies.js';
import { isInDatabase, isTracked, isWithin } from './tracked-paths.js';

function holds(chunks: Uint8Array[], texts: string[]): boolean {
  const forms = new Set(texts.flatMap((text) => [text, JSON.stringify(text).slice(1, -1)]));
  return chunks.some(({ buffer, byteOffset, length }) => {
    const bytes = Buffer.from(buffer, byteOffset, length);
    return [...forms].some((form) =>
      (['utf8', 'latin1', 'utf16le'] as const).some((encoding) => bytes.includes(form, 0, encoding)),
    );
  });
}

/** Whether the process has an addon, SQLite or a way to start a child, whose reads cannot be observed. */
function mayReadUnseen(): boolean {
  const { moduleLoadList } = process as { moduleLoadList?: string[] };
  const hasModule =
    moduleLoadList?.some((line) => /^NativeModule (child_process|sqlite)$/.test(line)) ?? true;
  return hasModule || load.loadedPaths().some((path) => path.endsWith('.node'));
}

/** What the entry says of the project's location. `chunks` is the encoded result. */
export function listLocation(computation: Computation, chunks: Uint8Array[]): Location | undefined {
  const { asFunction } = computation.call;
  const { files } = dependenciesOf(computation) ?? {};
  if (!asFunction || !files) return undefined;
  const observed = [...files.seen, ...files.written].flatMap(([path]) => (path.startsWith('\0') ? [] : path));
  const [root, named] = [projectOf(asFunction.scriptFolder), asFunction.projectPaths()];
  if (named.length > 0 && asFunction.identity.mayHashPaths) return { root, shows: ['path'] };
  // If so, `observed` also has the files that the function names to native code.
  const isTraced = asFunction.identities[0]?.nativeUse !== undefined;
  const [parent, name] = [dirname(root), basename(root)];
  if (holds(chunks, spellingsOf(root))) return { root, shows: ['path'] };
  if (named.length === 0) return undefined;
  const shows: Location['shows'] = [];
  if (holds(chunks, spellingsOf(parent))) shows.push('parent');
  // Code that has the root itself can put its name anywhere. Of a file's path, the name is only a step.
  const hasRoot = named.some((path) => resolve(root, path) === root);
  if (holds(chunks, hasRoot ? [name] : [`"${name}"`, `"${name}/`, `/${name}/`])) shows.push('name');
  for (const path of mayReadUnseen() ? named : []) {
    const full = resolve(root, path);
    // A pattern such as `data/*.csv` stands for its folder.
    const stats = statOf(full.replace(/[^\\/]*[*?{].*/, ''));
    if (
      !stats ||
      !isTracked(full, root) ||
      isInDatabase(full, new Map()) ||
      observed.some((other) => isWithin(other, full))
    )
      continue;
    if (stats.isFile() ? !isTraced : observed.length === 0) return { root, shows: ['path'] };
  }
  return shows.length > 0 ? { root, shows } : undefined;
}
