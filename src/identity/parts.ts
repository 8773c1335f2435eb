import { sha256 } from '../text/text.js';
import type { Graph } from './graph/graph.js';
import { LINKS } from './identity.js';

/** Gives a hash for each value, helper and package of a graph, by its label. A miss names the parts that differ. */
export function partsOf({ values, functions, modules, packages }: Graph): Record<string, string> {
  const parts = new Map<string, string[]>();
  const add = (label: string, hash: string): void => {
    if (!parts.get(label)?.push(hash)) parts.set(label, [hash]);
  };
  for (const { label, hash, reason } of values) {
    // A value that the code names twice is one part, so that one more mention of it is only a change of code.
    if (reason === 'sets a package up' || !parts.get(`value ${label}`)?.includes(hash))
      add(`value ${label}`, hash);
  }
  for (const { label, code } of [...functions, ...modules]) if (code !== '') add(`code ${label}`, code);
  for (const found of packages) add(`package ${found.name}`, found.versions());
  add(LINKS, JSON.stringify(functions.map(({ links }) => links)));
  return Object.fromEntries(
    [...parts].map(([label, hashes]) => [label, sha256(JSON.stringify(hashes)).slice(0, 24)]),
  );
}

/** A short hash of the code alone. */
export function codeHashOf({ functions, modules }: Graph): string {
  const codes = [...functions, ...modules].map(({ code }) => code).filter((code) => code !== '');
  return sha256([...new Set(codes)].sort().join()).slice(0, 16);
}
