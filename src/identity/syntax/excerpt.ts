import type { Node } from 'estree';
import { sha256 } from '../../text/text.js';
import { type MaskedHash, maskedHashOf } from './credentials.js';
import type { Tree } from './scoped-tree.js';
import { hashTree, isFunctionNode, nodesIn, pathOf } from './tree.js';

/** A mention of a variable, with the properties that follow it. `declaredAt` is its offset in the script; a global has none. */
export interface Mention {
  path: string[];
  declaredAt?: number;
}

/** Some statements of a script. */
export interface Excerpt {
  hash: string;
  masked?: MaskedHash;
  mentions: Mention[];
  /** The files that they read, with `null` for a path that is computed. */
  files: (string | null)[];
}

const FILE_READERS = /^(readFile(Sync)?|createReadStream)$/;

export const isLoop = ({ type }: Node): boolean => /^(For\w*|While|DoWhile)Statement$/.test(type);
export const isInside = (node: Node, outer: Node): boolean =>
  node.range![0] >= outer.range![0] && node.range![1] <= outer.range![1];

export const ENDING_METHODS =
  /^(close|end|destroy|disconnect|dispose|quit|release|stop|terminate|unref)(Sync)?$/;

/** What a statement calls or assigns to. */
export function actionOf(statement: Node): { node: Node; target: Node; inputs: Node[] } | undefined {
  if (statement.type !== 'ExpressionStatement') return undefined;
  const node =
    statement.expression.type === 'AwaitExpression' ? statement.expression.argument : statement.expression;
  if (node.type === 'CallExpression') return { node, target: node.callee, inputs: node.arguments };
  return node.type === 'AssignmentExpression' ? { node, target: node.left, inputs: [node.right] } : undefined;
}

/** Widens a statement to the branches and loops around it in its function, as far as `mayInclude` allows. */
export function withConditions(tree: Tree, statement: Node, mayInclude: (node: Node) => boolean): Node {
  let widest = statement;
  for (const node of tree.ancestorsOf(statement)) {
    if (isFunctionNode(node) || !mayInclude(node)) break;
    if (isLoop(node) || node.type === 'IfStatement' || node.type === 'SwitchStatement') widest = node;
  }
  return widest;
}

export function excerptOf(tree: Tree, nodes: Node[]): Excerpt {
  const mentions = new Map<string, Mention>();
  const files: Excerpt['files'] = [];
  for (const outer of nodes) {
    for (const node of nodesIn(outer)) {
      if (node.type === 'CallExpression' && FILE_READERS.test(pathOf(node.callee)?.at(-1) ?? '')) {
        const [path] = node.arguments;
        files.push(path?.type === 'Literal' ? String(path.value) : null);
      }
      const declared = tree.variableOf(node)?.identifiers[0];
      if (!tree.isReference(node) || (declared && isInside(declared, outer))) continue;
      let end = node;
      for (
        let parent;
        (parent = tree.parentOf(end))?.type === 'MemberExpression' && parent.object === end && pathOf(parent);
      )
        end = parent;
      const mention = { path: pathOf(end)!, declaredAt: declared?.range![0] };
      mentions.set(JSON.stringify(mention), mention);
    }
  }
  return {
    hash: sha256(nodes.map((node) => hashTree(node)).join()).slice(0, 32),
    masked: maskedHashOf(tree, nodes),
    mentions: [...mentions.values()],
    files,
  };
}
