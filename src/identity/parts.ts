import { sha256 } from '../text/text.js';
import type { FunctionNode, Graph, ValueNode } from './graph/graph.js';
import { LINKS, ORDER } from './identity.js';
import { isOrdered, isOutput } from './rules/state.js';
import type { CodeReader } from './runtime/code-reader.js';

export interface Parts {
  /** A hash for each value, helper and package, by its label. A miss names the parts that differ. */
  hashes: Record<string, string>;
  /** The value or the function behind a label. */
  nodes: Map<string, ValueNode | FunctionNode>;
}

/** The identity holds the parts in order, without their labels, so that a name may change. */
export function partsOf(
  { values, functions, modules, packages, passed, usages }: Graph,
  reader: CodeReader,
): Parts {
  const hashes = new Map<string, string>();
  const nodes: Parts['nodes'] = new Map();
  function add(name: string, content: string, node?: ValueNode | FunctionNode): number {
    let label = name;
    for (let count = 2; hashes.has(label); count++) label = `${name} #${count}`;
    if (node) nodes.set(label, node);
    return hashes.set(label, sha256(content).slice(0, 24)).size;
  }
  // A value that the code names twice is one part, so that one more mention of it is only a change of code.
  const numbers = new Map<string, number>();
  const idOf = ({ label, hash }: ValueNode): string => `${hash} ${label}`;
  for (const value of values)
    if (value.reason === 'sets a package up' || !numbers.has(idOf(value)))
      numbers.set(idOf(value), add(`value ${value.label}`, value.hash, value));
  for (const node of functions)
    if (node.code !== '')
      add(
        `code ${node.label}`,
        passed.has(node.fn) || (node.number === 0 && !node.isEntry && node.ownName)
          ? `${node.code} ${node.fn.name}`
          : node.code,
        node,
      );
  for (const { label, code } of modules) add(`code ${label}`, code);
  for (const found of packages) {
    const digests = [...found.withDependencies()].map((each) => reader.contentOf(each).digest);
    add(`package ${found.name}`, `${found.versions()} ${digests.sort().join()}`);
  }
  const links = functions.map(({ code, links, shape }) => [
    code === '',
    shape,
    links.map((link) => (typeof link === 'string' ? link : numbers.get(idOf(link)))),
  ]);
  // Only its name says which state is changed. Almost any object of a package's looks drawn from, so those go without.
  const state = [...usages.values()]
    .filter((usage) => !usage.isDrawnFrom && (isOutput(usage) || isOrdered(usage)))
    .map(({ label }) => label);
  add(LINKS, JSON.stringify([links, state]));
  return { hashes: { ...Object.fromEntries(hashes), [ORDER]: JSON.stringify([...hashes.keys()]) }, nodes };
}

/** A short hash of the code alone. */
export function codeHashOf({ functions, modules }: Graph): string {
  const codes = [...functions, ...modules].map(({ code }) => code).filter((code) => code !== '');
  return sha256([...new Set(codes)].sort().join()).slice(0, 16);
}
