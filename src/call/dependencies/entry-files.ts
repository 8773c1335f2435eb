// When a run has ended: which of the files that it used and wrote its entry lists, and in which state.
import { basename, dirname, isAbsolute, relative, resolve } from 'node:path';
import { type Steps, wait } from '../../async/steps.js';
import { stampOf } from '../../disk/digest.js';
import { MISSING, namesState, stateOf, statOf } from '../../disk/file-state.js';
import { stillBeingWritten } from '../../disk/open-writes.js';
import { projectOf } from '../../disk/project.js';
import { attempt } from '../../errors/errors.js';
import type { Meta, UsedFile } from '../../store/header.js';
import type { Call } from '../types.js';
import { foldersOf } from './dependencies.js';
import { assertNoForeignDescriptor } from './descriptors.js';
import { leftFiles } from './left-files.js';
import { primitivesIn } from './primitives.js';
import type { FileUse, SeenFile } from './seen-file.js';
import { isIgnored, isInDatabase, isTracked, isWithin } from './tracked-paths.js';
import type { UsedFiles } from './used-files.js';

function hasWord(text: string, word: string): boolean {
  const parts = text.split(word);
  return parts.some(
    (before, index) => index < parts.length - 1 && !/\w/.test(before.slice(-1) + parts[index + 1]!.charAt(0)),
  );
}

/** What a run wrote and a hit would not write again: in the project, or anywhere if the result names the file or its folder. */
function* leftBy(files: UsedFiles, result: unknown, project: string): Generator<FileUse> {
  if (files.written.size === 0) return;
  const texts = [...primitivesIn(result)].filter(
    (text): text is string => typeof text === 'string' && text.length < 4096,
  );
  const named = new Set(texts.map((text) => resolve(text)));
  for (const [path, { given, access }] of files.written) {
    if (files.declared.some((declared) => isWithin(path, declared) || isWithin(declared, path))) continue;
    const isResult =
      named.has(path) ||
      files.innerResults.has(path) ||
      (named.has(dirname(path)) && dirname(path) !== process.cwd()) ||
      (texts.length * files.written.size < 1e6 && texts.some((text) => hasWord(text, basename(path))));
    const isLeft =
      access === 'write' && isWithin(path, project) && isTracked(path, project) && !files.isTemporary(path);
    // A file that another call has started is no log.
    if (access === 'append' && leftFiles.has(path) && statOf(path)) {
      yield [path, { given, look: 'content', wrote: 'left', isAppended: true }];
      continue;
    }
    if (!(isResult || isLeft) || !statOf(path)) continue;
    yield [
      path,
      access === 'write'
        ? { given, look: 'content', wrote: isResult ? 'result' : 'left' }
        : { given, look: 'kind' },
    ];
  }
}

function isInput(
  files: UsedFiles,
  path: string,
  { look, state, isMarked }: SeenFile,
  project: string,
): boolean {
  if (isMarked || (files.isKeptFolder(path, look) && isWithin(path, project) && statOf(path))) return true;
  // It only looked whether its own output was there yet, or went through the folders above the project.
  if (look === 'content' ? state === MISSING && files.isOwn(path) : files.isWritten(path)) return false;
  const isFolderTime = typeof state === 'string' && state.startsWith('size folder');
  const isFolder = state === 'kind folder' || isFolderTime;
  if ((isFolder || look === 'link') && isWithin(project, path)) return false;
  // A hit makes the folders of its outputs.
  if (isFolder && (files.isDeclared(path) || files.declared.some((declared) => isWithin(declared, path))))
    return false;
  // What it has put into a folder has changed that folder's time.
  if (isFolderTime && [...files.written.keys()].some((other) => dirname(other) === path)) return false;
  // A file that it read and then removed is taken for the temporary output of a child process.
  return !files.removed.has(path) || (isWithin(path, project) && look === 'content');
}

/** So many fit into an entry's header beside all else. */
const MOST_LEFT = 20_000;

/** Those of the files that a run has left which a hit can check. A warning names the others. */
function* reviewLeft(call: Call<unknown>, left: Map<string, SeenFile>): Steps<FileUse[]> {
  for (const path of yield* stillBeingWritten([...left.keys()].filter((path) => left.get(path)!.wrote))) {
    const { given } = left.get(path)!;
    left.set(path, { given, look: 'kind' });
    call.cache.warn(
      'UNFINISHED_FILE',
      `it returned while ${given} was still open for writing, so a hit cannot tell whether that is stale. Wait until it is closed. If it is a log, open it with the flag 'a'.`,
    );
  }
  if (left.size > MOST_LEFT)
    call.cache.warn(
      'UNTRACKED',
      `it wrote ${left.size} files, and a hit checks only ${MOST_LEFT}. Declare their folder in \`outputs\`.`,
      'written',
    );
  return [...left].slice(0, MOST_LEFT);
}

/** An absolute path in the project is kept relative to the script, so that the project can move. */
function placed(given: string, scriptFolder: string, project: string): [UsedFile[0], string] {
  return isAbsolute(given) && isWithin(given, project)
    ? ['script', relative(scriptFolder, given)]
    : ['cwd', given];
}

/** What an entry says of these files, or the name of one that changed while it was being used. */
export function* listFiles(
  call: Call<unknown>,
  files: UsedFiles,
  result: unknown,
): Steps<Pick<Meta, 'used' | 'ranIn' | 'wrote'> | { changed: string }> {
  if (files.seen.size + files.written.size === 0 && !files.hasInnerWrites) return {};
  files.addNative(call);
  assertNoForeignDescriptor(call, files);
  const { cacheDir, scriptFolder } = foldersOf(call);
  const project = projectOf(scriptFolder);
  const { trackFiles = true } = call.settings;
  const databases = new Map<string, boolean>();
  const counts = ([path, { isMarked }]: FileUse): boolean =>
    (isMarked === true ||
      (trackFiles && !call.asFunction?.followsModule(path) && !isInDatabase(dirname(path), databases))) &&
    !isIgnored(call.settings, path);
  const inputs = files.settled().filter(([path, file]) => isInput(files, path, file, project));
  const left = new Map([...leftBy(files, result, project)].filter(counts));

  const used: UsedFile[] = [];
  for (const [path, file] of [...inputs.filter(counts), ...(yield* reviewLeft(call, left))]) {
    const { look, names, via, isMarked } = file;
    const isTouched = files.isWritten(path) || files.removed.has(path);
    const mustBeSame = file.stamp !== undefined && !(isTouched && file.state);
    if (mustBeSame && file.stamp !== attempt(() => stampOf(statOf(path)!))) return { changed: file.given };
    const written = names
      ? [...files.written.keys(), ...files.removed].filter(
          (other) => other !== path && isWithin(other, path) && files.isWritten(other),
        )
      : [];
    const except = file.except ?? [...new Set(written.map((other) => relative(path, other)))];
    const state = names
      ? namesState(look, names, except)
      : yield* file.state ? wait(file.state) : stateOf(cacheDir, path, look);
    const details = {
      stamp: file.isSettled ? file.stamp : undefined,
      except: except.length > 0 ? except : undefined,
      via,
      isMarked: isMarked || undefined,
      wrote: file.wrote,
      isAppended: file.isAppended,
    };
    used.push([...placed(file.given, scriptFolder, project), state, details]);
  }

  const hasWritten = [...files.written].some(
    ([path, { given, access }]) =>
      access === 'write' &&
      left.get(path)?.wrote !== 'result' &&
      !files.isDeclared(path) &&
      counts([path, { given, look: 'content' }]) &&
      statOf(path),
  );
  const hasAppended = [...left.values()].some(({ isAppended }) => isAppended);
  const hasAbsolutePaths = used.some(([base, path]) => base === 'script' || resolve(path) === path);
  return {
    used: used.length > 0 ? used : undefined,
    wrote: hasWritten || files.hasInnerWrites || hasAppended || undefined,
    ranIn: hasAbsolutePaths ? { script: scriptFolder, cwd: process.cwd() } : undefined,
  };
}
