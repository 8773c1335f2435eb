// A hash of a function that leaves out its own name and the names that it takes from outside.
import type { Identifier, Node } from 'estree';
import { type MaskedHash, maskedHashOf } from './credentials.js';
import type { Tree } from './scoped-tree.js';
import { calledName, hashTree, nodesIn } from './tree.js';

export interface Nameless {
  hash: string;
  masked?: MaskedHash;
  /** The free names, in the order in which the hash numbers them. */
  names: string[];
  /** Those that are used as values, so that other code may read the name of a function in them. */
  passed: string[];
  ownName?: string;
}

/** These only call the function that they are given. */
const CALLING_METHODS =
  /^(p?map|flatMap|forEach|filter|find(Index|Last)?|some|every|reduce|sort|toSorted|then|catch|from)$/i;

function isOnlyCalled(tree: Tree, node: Node): boolean {
  const parent = tree.parentOf(node);
  return (
    parent?.type === 'CallExpression' && (parent.callee === node || CALLING_METHODS.test(calledName(parent)))
  );
}

/** `locals` has the aliases of the local variables. */
export function namelessOf(tree: Tree, root: Node, locals: Map<Node, string>): Nameless {
  const aliases = new Map(locals);
  const [names, passed] = [new Map<string, number>(), new Set<string>()];
  // A class keeps its name, by which its stored instances find it.
  const id = root.type === 'FunctionExpression' ? root.id : undefined;
  if (id) aliases.set(id, 'own name');
  for (const node of nodesIn(root)) {
    const variable = tree.variableOf(node);
    if (!tree.isReference(node) || (variable && !(id && variable.identifiers.includes(id)))) continue;
    const { name } = node as Identifier;
    if (!names.has(name)) names.set(name, names.size);
    aliases.set(node, `free ${names.get(name)}`);
    if (!isOnlyCalled(tree, node)) passed.add(name);
  }
  return {
    hash: hashTree(root, aliases),
    masked: maskedHashOf(tree, [root], aliases),
    names: [...names.keys()],
    passed: [...passed],
    ownName: id?.name,
  };
}
