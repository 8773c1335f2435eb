import type { Node } from 'estree';
import { CREDENTIAL, isCredential, withoutCredentials } from '../../text/credentials.js';
import { sha256 } from '../../text/text.js';
import type { Tree } from './scoped-tree.js';
import { hashTree, nodesIn, pathOf, propertyName } from './tree.js';

/** The hash of some code without the credentials that are written in it, and the names that those stand under. */
export interface MaskedHash {
  hash: string;
  names: string[];
}

/** The variable or the property that gets a value. */
function nameFor(tree: Tree, node: Node): string {
  const parent = tree.parentOf(node);
  if (parent?.type === 'LogicalExpression') return parent.right === node ? nameFor(tree, parent) : '';
  if (parent?.type === 'Property' || parent?.type === 'PropertyDefinition')
    return (parent.value === node && propertyName({ ...parent, property: parent.key })) || '';
  const target =
    parent?.type === 'VariableDeclarator'
      ? parent.id
      : parent?.type === 'AssignmentExpression' && parent.left;
  return (target && pathOf(target)?.at(-1)) || '';
}

/** Nothing if the code holds none. */
export function maskedHashOf(tree: Tree, roots: Node[], aliases?: Map<Node, string>): MaskedHash | undefined {
  const [masks, names] = [new Map(aliases), new Set<string>()];
  for (const node of roots.flatMap(nodesIn)) {
    if (node.type !== 'Literal' || typeof node.value !== 'string') continue;
    const name = nameFor(tree, node);
    const masked = isCredential(name, node.value) ? CREDENTIAL : withoutCredentials(node.value);
    if (masked === node.value) continue;
    masks.set(node, JSON.stringify(masked));
    names.add(name);
  }
  if (names.size === 0) return undefined;
  return { hash: sha256(roots.map((root) => hashTree(root, masks)).join()).slice(0, 32), names: [...names] };
}
