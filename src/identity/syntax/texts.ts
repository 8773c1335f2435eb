// The texts that code puts together, any of which may be a path.
import type { Node } from 'estree';
import type { Tree } from './scoped-tree.js';
import { childrenOf, isCall, pathOf } from './tree.js';

/** Written out, the path of a free name, the script's `folder`, an `argument` of the function, or `unknown`. */
export type Piece = string | string[] | { is: 'folder' | 'argument' | 'unknown' };

const DEEPEST = 8;

const isMeta = (node: Node | undefined, name: string): boolean =>
  node?.type === 'MemberExpression' &&
  node.object.type === 'MetaProperty' &&
  pathOf(node.property)?.[0] === name;

/** The parts of an expression that joins texts, in their order. */
function partsOf(node: Node): (Node | Piece)[] | undefined {
  if (node.type === 'TemplateLiteral')
    return node.quasis.flatMap(({ value }, at) => [
      value.cooked ?? '',
      ...node.expressions.slice(at, at + 1),
    ]);
  if (node.type === 'BinaryExpression' && node.operator === '+') return [node.left, node.right];
  if (!isCall(node)) return undefined;
  const [name, [first, second]] = [pathOf(node.callee)?.at(-1) ?? '', node.arguments];
  if (name === 'URL' && isMeta(second, 'url')) return [{ is: 'folder' }, '/', first!];
  if (first && /^(fileURLToPath|String)$/.test(name)) return [first];
  if (second && /^(join|resolve)$/.test(name)) return node.arguments.flatMap((part) => ['/', part]).slice(1);
  return undefined;
}

function piecesOf(tree: Tree, root: Node | undefined, node: Node, depth = 0): Piece[] {
  const inner = (part: Node | Piece): Piece[] =>
    typeof part === 'object' && 'type' in part ? piecesOf(tree, root, part, depth) : [part];
  if (node.type === 'Literal') return [String(node.value)];
  if (isMeta(node, 'dirname')) return [{ is: 'folder' }];
  const [parts, path] = [partsOf(node), pathOf(node)];
  if (!path) return parts?.flatMap(inner) ?? [{ is: 'unknown' }];
  let start: Node = node;
  while (start.type !== 'Identifier' && childrenOf(start)[0]) start = childrenOf(start)[0]!;
  const { defs: [definition] = [], references = [] } = tree.variableOf(start) ?? {};
  if (!definition) return [path];
  // A default value is a write too.
  const writes = references.filter((reference) => reference.isWrite()).length;
  if (definition.type === 'Parameter' && definition.node === root && writes === 0)
    return [{ is: 'argument' }];
  const { id, init } = definition.type === 'Variable' ? definition.node : ({} as { id?: Node; init?: Node });
  const isAlias = init && id?.type === 'Identifier' && path.length === 1 && writes === 1 && depth < DEEPEST;
  return isAlias ? piecesOf(tree, root, init, depth + 1) : [{ is: 'unknown' }];
}

/** Leaves out what names something else: an event, a key, a module, and what is compared, thrown or logged. */
function childrenWithTexts(node: Node): Node[] {
  const callee = isCall(node) ? (pathOf(node.callee)?.join('.') ?? '') : '';
  if (/^console\.|^require$|Error$/.test(callee) || /^Import/.test(node.type)) return [];
  const method =
    isCall(node) && node.callee.type === 'MemberExpression' ? pathOf(node.callee.property)?.[0] : '';
  const isComparison = node.type === 'BinaryExpression' && /^(in|[!=]==?)$/.test(node.operator);
  const skipped: unknown[] = [
    isCall(node) && /^(on|once|off|emit|addListener)$/.test(method ?? '') && node.arguments[0],
    node.type === 'Property' && node.key,
    node.type === 'MemberExpression' && node.property,
  ];
  return childrenOf(node).filter(
    (child) => !skipped.includes(child) && !(isComparison && child.type === 'Literal'),
  );
}

/** `root` is the function whose parameters are the arguments. */
export function textsIn(tree: Tree, nodes: Node[], root?: Node): Piece[][] {
  const texts: Piece[][] = [];
  const pending = new Map(nodes.map((node) => [node, false]));
  for (const [node, isPart] of pending) {
    const parts = partsOf(node);
    if (!isPart && (parts ?? (node.type === 'Literal' && typeof node.value === 'string')))
      texts.push(piecesOf(tree, root, node));
    for (const child of childrenWithTexts(node)) pending.set(child, parts?.includes(child) ?? false);
  }
  return texts;
}
