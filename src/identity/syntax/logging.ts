// Finds the statements that have the form of a log line or of a counter. Only the running program shows which are.
import type { Node } from 'estree';
import { callsIfPure } from './purity.js';
import type { Tree } from './scoped-tree.js';
import { childrenOf, isFunctionNode, pathOf, rootOf } from './tree.js';

/** A statement that only logs if `target` is a logger and each of `calls` has no effect. */
export interface PossibleLog {
  target: string[];
  calls: string[][];
  /** Whether it also counts something up, as in `log(++done)`. */
  counts: boolean;
  isAwaited?: boolean;
  isReturned?: boolean;
}

const isFree = (tree: Tree, node: Node): boolean => !tree.variableOf(rootOf(node));

/** What `x++` or `x += 1` counts. */
function countedBy(node: Node): Node | undefined {
  if (node.type === 'UpdateExpression') return node.argument;
  const isStep =
    node.type === 'AssignmentExpression' &&
    node.operator === '+=' &&
    node.right.type === 'Literal' &&
    node.right.value === 1;
  return isStep ? node.left : undefined;
}

/** Not a field of `this`, which may be another object's in a nested function. */
export function counterOf(tree: Tree, node: Node): string[] | undefined {
  const counted = countedBy(node);
  const path = counted && isFree(tree, counted) ? pathOf(counted) : undefined;
  return path?.[0] === 'this' ? undefined : path;
}

/** The counts that are made whenever an expression is evaluated. */
export function countsIn(node: Node): Node[] {
  if (countedBy(node)) return pathOf(countedBy(node)!) ? [node] : [];
  if (node.type === 'LogicalExpression') return countsIn(node.left);
  if (node.type === 'ConditionalExpression') return countsIn(node.test);
  return isFunctionNode(node) || node.type === 'ChainExpression' ? [] : childrenOf(node).flatMap(countsIn);
}

export function asPossibleLog(tree: Tree, node: Node): PossibleLog | undefined {
  const isCall = node.type === 'CallExpression';
  if (!isCall && (node.type !== 'AssignmentExpression' || node.left.type !== 'MemberExpression'))
    return undefined;
  const [place, inputs] = isCall ? [node.callee, node.arguments] : [node.left, [node.right]];
  const target = pathOf(place);
  const counts = inputs.flatMap(countsIn);
  const calls = inputs.map((input) => callsIfPure(input, counts));
  if (!target || !isFree(tree, place) || !calls.every((paths) => paths !== undefined)) return undefined;
  return { target, calls: calls.flat(), counts: counts.length > 0 };
}
