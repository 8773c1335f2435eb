// Finds the paths that texts may name: a whole text, or a word in SQL or in a command.
import { tmpdir } from 'node:os';
import { basename, dirname, extname, isAbsolute, join, resolve } from 'node:path';
import { statOf } from '../../disk/file-state.js';
import { ARGUMENT, UNKNOWN } from '../../identity/identity.js';
import { isTracked, isWithin } from './tracked-paths.js';

export interface NamedPath {
  given: string;
  /** A `guess` is a glob with a star for each part of a text that is not known. A `file` may be missing. */
  kind: 'file' | 'folder' | 'glob' | 'guess';
}

const LONGEST = 1024;
/** How many ways to put the arguments into one word are tried. */
const MOST_FILLINGS = 500;
const HOLE = new RegExp(`[${ARGUMENT}${UNKNOWN}]`);
const EXTENSION = /\.[a-z]\w{0,7}$/i;

/** A bare word counts only in a command. In SQL, `data` is a table. */
export function wordsIn(text: string, isCommand = false): string[] {
  const quoted = Array.from(text.matchAll(/(['"`])(.*?)\1/g), ([, , inside]) => inside!);
  const bare = text.split(/[\s'"`,;()<>|=&@]+/).filter((word) => isCommand || /[./\\]/.test(word));
  const escaped = isCommand
    ? (text.match(/(?:\\.|[^\s\\])+/g) ?? []).map((word) => word.replace(/\\(.)/g, '$1'))
    : [];
  return [...new Set([text, ...quoted, ...bare, ...escaped])]
    .filter((word) => word !== '' && word.length <= LONGEST && !/\n|^(?!file)\w+:\/\//.test(word))
    .map((word) => word.replace(/^file:(\/\/)?([^?]*).*/, '$2'));
}

/** Each way to put one of the pieces into each hole of a word. Nothing if there are too many. */
function fill(word: string, hole: string | RegExp, pieces: string[]): string[] | undefined {
  const [first = '', ...rest] = word.split(hole);
  if (pieces.length ** rest.length > MOST_FILLINGS) return undefined;
  return rest.reduce(
    (starts, part) => starts.flatMap((start) => pieces.map((piece) => start + piece + part)),
    [first],
  );
}

/** What a word may have been, given the texts and numbers among the arguments. */
export function fillingsOf(word: string, pieces: string[]): { filled: string[]; guesses: string[] } {
  const open = (fill(word, ARGUMENT, pieces) ?? [word]).filter((each) => HOLE.test(each));
  // An unknown folder at the start is most often the project's.
  const guesses = open.map((each) =>
    each
      .split(HOLE)
      .join('*')
      .replace(/\*+/g, '*')
      .replace(/^(\*[\\/])+/, ''),
  );
  return { filled: fill(word, HOLE, pieces) ?? fill(word, ARGUMENT, pieces) ?? [], guesses };
}

/** Nothing for a word that names no data: the project as a whole, a folder above it, or a program that lies elsewhere. */
export function pathNamedBy(
  word: string,
  cwd: string,
  project: string,
  isGuess = false,
): NamedPath | undefined {
  const given = isAbsolute(word) || cwd === '' ? word : join(cwd, word);
  const path = resolve(given);
  if (path === process.execPath || HOLE.test(path) || !isTracked(path, project)) return undefined;
  const isBroad = (folder: string): boolean =>
    [project, process.cwd(), tmpdir()].some((inner) => isWithin(inner, folder)) ||
    folder === (process.env.HOME ?? process.env.USERPROFILE);
  const stats = statOf(path);
  if (stats?.isDirectory()) return isBroad(path) ? undefined : { given, kind: 'folder' };
  if (stats)
    return stats.isFile() && (isWithin(path, project) || extname(path)) ? { given, kind: 'file' } : undefined;
  if (!/[*?[{]/.test(word)) return statOf(dirname(path)) ? { given, kind: 'file' } : undefined;
  const base = dirname(resolve(given.replace(/[*?[{].*/, 'x')));
  const isNarrow = !isBroad(base) || (EXTENSION.test(basename(word)) && isWithin(base, project));
  return isNarrow && statOf(base) ? { given, kind: isGuess ? 'guess' : 'glob' } : undefined;
}

/** Whether a word that names no file looks as if it were meant to. */
export const looksLikeFile = (word: string): boolean => EXTENSION.test(word) && !/\s/.test(word);
