// Finds the names in `ignore` that match nothing, such as a misspelt one.
import { attempt } from '../errors/errors.js';
import { sourceOf } from '../objects/shapes.js';
import { ALL_CREDENTIALS } from '../text/ignored.js';
import { editDistance, wordsOf } from '../text/text.js';
import type { Graph } from './graph/graph.js';
import type { Subject } from './identity.js';
import { isIgnored } from './rules/ignored.js';
import { idsOf } from './rules/ignored-values.js';
import { wholeAnalysisOf } from './rules/logging.js';
import { resolvePackage } from './runtime/packages.js';

const MOST_CANDIDATES = 8;

/** A name of `own` must match in this function. Any other is the factory's, and may be meant for another function. */
export function findUnmatched(
  graph: Graph,
  { route, program }: Subject,
  own: readonly string[],
  followed: ReadonlyMap<string, unknown>,
): { name: string; candidates: string[] }[] {
  const { scripts, scriptFolder, inspector } = program.reader;
  const users = graph.functions.filter(({ kind }) => kind === 'user');
  const mentioned = (): string[] =>
    users.flatMap(({ fn }) => wholeAnalysisOf(program, fn).references.map(({ path }) => path.join('.')));
  function matches(name: string): boolean {
    // These may turn up only while the function runs.
    if (/^process\.env\.(TZ|LANG)$/.test(name) || (name.startsWith('process.env') && graph.packages.size > 0))
      return true;
    if (name === ALL_CREDENTIALS || followed.has(name) || followed.has(idsOf(name))) return true;
    if ([...graph.leftOut.keys()].some((label) => label === name || isIgnored(label, [name]))) return true;
    if (mentioned().some((path) => isIgnored(path, [name]))) return true;
    if (users.some(({ fn }) => wholeAnalysisOf(program, fn).nameless.masked?.names.includes(name)))
      return true;
    // A module that is imported when the function runs is named by its specifier.
    if (users.some(({ fn }) => sourceOf(fn).includes('import(') || sourceOf(fn).includes('require(')))
      return true;
    if (own.includes(name)) return false;
    if (name.startsWith('package:'))
      return attempt(() => resolvePackage(name.slice('package:'.length), scriptFolder)) !== undefined;
    const code = scripts!.users().map(({ source }) => source.replace(/\bignore['"]?\s*:\s*\[[^\]]*\]/g, ''));
    return wordsOf(code.join('\n')).has(/[^.#]*$/.exec(name)![0]);
  }
  return route.ignore.flatMap((name) => {
    if (!inspector || matches(name)) return [];
    const known = name.startsWith('package:')
      ? [...graph.packages].map((found) => `package:${found.name}`)
      : graph.values.flatMap(({ label, leaves }) => [
          label,
          ...(leaves?.() ?? [])
            .map((leaf) => leaf.label)
            .filter((leaf) => editDistance(name, leaf.slice(-name.length)) < 3),
        ]);
    const distanceOf = (other: string): number => editDistance(name, other.slice(-name.length - 1));
    return {
      name,
      candidates: [...new Set(known)].sort((a, b) => distanceOf(a) - distanceOf(b)).slice(0, MOST_CANDIDATES),
    };
  });
}
