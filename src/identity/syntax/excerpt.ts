import type { Node } from 'estree';
import { sha256 } from '../../text/text.js';
import { type MaskedHash, maskedHashOf } from './credentials.js';
import { importOf } from './imports.js';
import { asPossibleLog } from './logging.js';
import type { Tree } from './scoped-tree.js';
import { type Piece, textsIn } from './texts.js';
import { hashTree, isFunctionNode, LEFT_OUT, nodesIn, pathOf } from './tree.js';

/** A mention of a variable, with the properties that follow it. `declaredAt` is its offset in the script; a global has none. */
export interface Mention {
  path: string[];
  declaredAt?: number;
}

/** Some statements of a script. */
export interface Excerpt {
  hash: string;
  /** The same statements without their log lines, and without the names of variables. */
  nameless: { hash: string; masked?: MaskedHash; mentions: Mention[] };
  mentions: Mention[];
  /** The files that they read, with `null` for a path that is computed. */
  files: (string | null)[];
  texts: Piece[][];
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

/** Only what the text alone shows to be logging, since these statements have no running function to ask. */
function isLogLine(tree: Tree, node: Node): boolean {
  const log = node.type === 'ExpressionStatement' && asPossibleLog(tree, node.expression);
  return Boolean(
    log &&
    !log.counts &&
    log.calls.length === 0 &&
    /^(console\.\w+|process\.std(out|err)\.write)$/.test(log.target.join('.')),
  );
}

function mentionsIn(tree: Tree, statements: Node[], leftOut: Node[]): Mention[] {
  const mentions = new Map<string, Mention>();
  for (const outer of statements) {
    for (const node of nodesIn(outer)) {
      const declared = tree.variableOf(node)?.identifiers[0];
      if (!tree.isReference(node) || (declared && isInside(declared, outer))) continue;
      if (leftOut.some((line) => isInside(node, line))) continue;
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
  return [...mentions.values()];
}

function namelessOf(tree: Tree, statements: Node[]): Excerpt['nameless'] {
  const nodes = statements.flatMap(nodesIn);
  const logLines = nodes.filter((node) => isLogLine(tree, node));
  const aliases = new Map(logLines.map((line) => [line, LEFT_OUT]));
  const numbers = new Map<object, number>();
  for (const node of nodes) {
    const variable = tree.variableOf(node);
    // An import is known by its name alone.
    if (variable?.defs[0]?.type !== 'Variable' || importOf(tree, variable)) continue;
    if (logLines.some((line) => isInside(node, line))) continue;
    if (!numbers.has(variable)) numbers.set(variable, numbers.size);
    aliases.set(node, `variable ${numbers.get(variable)}`);
  }
  return {
    hash: sha256(statements.map((node) => hashTree(node, aliases)).join()).slice(0, 32),
    masked: maskedHashOf(tree, statements, aliases),
    mentions: mentionsIn(tree, statements, logLines),
  };
}

export function excerptOf(tree: Tree, statements: Node[]): Excerpt {
  const files = statements.flatMap(nodesIn).flatMap((node) => {
    if (node.type !== 'CallExpression' || !FILE_READERS.test(pathOf(node.callee)?.at(-1) ?? '')) return [];
    return node.arguments[0]?.type === 'Literal' ? String(node.arguments[0].value) : null;
  });
  return {
    hash: sha256(statements.map((node) => hashTree(node)).join()).slice(0, 32),
    mentions: mentionsIn(tree, statements, []),
    nameless: namelessOf(tree, statements),
    files,
    texts: textsIn(tree, statements),
  };
}
