import { type BigIntStats, lstatSync, readdirSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { extname, join, relative, sep } from 'node:path';
import { attempt } from '../errors/errors.js';
import type { Steps } from '../async/steps.js';
import { sha256 } from '../text/text.js';
import { digestInput } from './digest.js';
import { filesMatching } from './glob.js';
import { unobserved } from './unobserved.js';

/**
 * How much of a path matters, from the least to the most: whether it is there, whether it is a plain file or a link,
 * its size too, its size and time, the names in it (and in all its folders), or its content.
 * Two stand apart: where a link leads, and which files a glob matches.
 */
const LOOKS = ['kind', 'type', 'bytes', 'size', 'names', 'tree', 'content', 'link', 'glob'] as const;
export type Look = (typeof LOOKS)[number];

export const isStricter = (look: Look, other: Look): boolean => LOOKS.indexOf(look) > LOOKS.indexOf(other);

/** Whether a look needs no more than `stat`. */
export const isPlain = (look: Look): boolean => !isStricter(look, 'size');

export const MISSING = 'missing';

export function statOf(path: string): BigIntStats | undefined {
  return attempt(() => unobserved(() => statSync(path, { bigint: true, throwIfNoEntry: false })));
}

/** Of a link itself. */
export function linkStatOf(path: string): BigIntStats | undefined {
  return attempt(() => unobserved(() => lstatSync(path, { bigint: true, throwIfNoEntry: false })));
}

/** A folder's name ends in a separator. A cache folder is left out, since it may come with the first miss. */
export function listNames(path: string, look: Look, cacheDir: string): string[] {
  const children = attempt(() => unobserved(() => readdirSync(path, { withFileTypes: true }))) ?? [];
  return children.flatMap((child) => {
    const inner = join(path, child.name);
    if (inner === cacheDir) return [];
    if (!child.isDirectory()) return [child.name];
    const below = look === 'tree' ? listNames(inner, look, cacheDir) : [];
    return ['', ...below].map((name) => child.name + sep + name);
  });
}

export function namesState(look: Look, names: string[], except: string[] = []): string {
  const isLeftOut = (name: string): boolean =>
    except.some((other) => name === other || name.startsWith(other + sep));
  const listed = names.filter((name) => !isLeftOut(name)).map((name) => name.replaceAll(sep, '/'));
  return `${look} ${sha256(JSON.stringify(listed.sort())).slice(0, 32)}`;
}

/** `except` has paths from the glob, and ends of names such as `*.png`. */
export function globState(glob: string, paths: string[], except: string[] = []): string {
  const ends = except.filter((other) => other.startsWith('*')).map((other) => other.slice(1));
  const names = paths.filter((path) => !ends.includes(extname(path))).map((path) => relative(glob, path));
  return namesState('glob', names, except);
}

export function plainState(look: Look, stats: BigIntStats | undefined, isLink = false): string {
  if (!stats) return MISSING;
  if (stats.isDirectory()) return look === 'size' ? `size folder ${stats.mtimeMs}` : 'kind folder';
  const type = `${stats.isFile() ? 'file' : 'special'}${isLink ? ' link' : ''}`;
  if (look === 'type') return `type ${type}`;
  if (look === 'bytes') return `bytes ${stats.size} ${type}`;
  return look === 'size' ? `size ${stats.size} ${stats.mtimeMs}` : 'kind file';
}

/** What the link says, and where the path ends up. That is taken from the path itself, so that the project can move. */
export function linkState(path: string): string {
  if (!linkStatOf(path)) return MISSING;
  const [target, real] = [readlinkSync, realpathSync.native].map((ask) =>
    attempt(() => unobserved(() => ask(path))),
  );
  return `link ${sha256(JSON.stringify([target, real && relative(path, real)])).slice(0, 32)}`;
}

/** A state starts with its look, but for a digest of content. A path that was missing only has to stay so. */
export function lookOf(state: string): Look {
  return state === MISSING ? 'kind' : (LOOKS.find((look) => state.startsWith(`${look} `)) ?? 'content');
}

/** What a path is like now, as text. It never fails: what cannot be read is missing. */
export function* stateOf(cacheDir: string, path: string, look: Look, except?: string[]): Steps<string> {
  if (look === 'link') return linkState(path);
  if (look === 'glob') return globState(path, filesMatching(path, cacheDir), except);
  const stats = statOf(path);
  if (look === 'type' || look === 'bytes') return plainState(look, stats, linkStatOf(path)?.isSymbolicLink());
  if (!stats || isPlain(look)) return plainState(look, stats);
  if (look !== 'content') return namesState(look, listNames(path, look, cacheDir), except);
  try {
    return yield* digestInput(cacheDir, path);
  } catch {
    return MISSING;
  }
}
