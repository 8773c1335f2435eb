import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { attempt } from '../../errors/errors.js';
import { sha256 } from '../../text/text.js';
import { syntax } from '../syntax/load.js';

const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*['"](\.\.?\/[^'"]*)['"]/g;

export function locateModule(specifier: string, importer: string): string | undefined {
  // Vite rewrites a relative path to one that starts at the project's root.
  const path =
    specifier.startsWith('/') && !existsSync(specifier)
      ? resolve(`.${specifier}`)
      : resolve(dirname(importer), specifier);
  const candidates = [
    path,
    path.replace(/js$/, 'ts'),
    ...['.js', '.ts', '.json', '/index.js', '/index.ts'].map((end) => path + end),
  ];
  return candidates.find((candidate) => attempt(() => statSync(candidate).isFile()));
}

/**
 * A module that a function imports only when it runs has no live values to follow. It counts whole, with the
 * relative imports in its text. Nothing when the file cannot be found.
 */
export function hashModule(specifier: string, importer: string, found?: Set<string>): string | undefined {
  const first = locateModule(specifier, importer);
  if (!first) return undefined;
  const paths = new Set([first]);
  const hashes: string[] = [];
  for (const path of paths) {
    found?.add(path);
    const text = readFileSync(path, 'utf8');
    const tree = syntax().parse(text, 'module') ?? syntax().parse(text);
    hashes.push(tree ? syntax().hashTree(tree) : sha256(text));
    for (const [, inner = ''] of text.matchAll(RELATIVE_IMPORT))
      paths.add(locateModule(inner, path) ?? first);
  }
  return sha256(hashes.join());
}
