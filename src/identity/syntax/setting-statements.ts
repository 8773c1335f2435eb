import type { Variable as Binding } from 'eslint-scope';
import type { Node } from 'estree';
import { actionOf, ENDING_METHODS, type Excerpt, excerptOf, isLoop, withConditions } from './excerpt.js';
import { type Import, importOf } from './imports.js';
import type { Tree } from './scoped-tree.js';
import { isFunctionNode, nodesIn, pathOf, rootOf } from './tree.js';

/** A statement that may set something up in a package, as `setDigits(3)` or `const env = configure({})` does. */
export interface Setting extends Excerpt {
  imported: Import;
  /** The path that it calls or assigns to, as the script writes it. Empty if that is not the package's own. */
  target: string[];
  /** Whether that path starts at something which the package made, rather than at the import. */
  isOnInstance: boolean;
  isAssignment?: boolean;
  at: number;
  text: string;
  isInFunction: boolean;
  isInLoop: boolean;
  /** An assignment, a name such as `setLocale`, or nothing but literals as arguments. */
  looksLikeSetter: boolean;
}

const SETTER_NAMES =
  /^(set|use|extend|config|register|init|seed|locale|default|enable|disable|load|update|add[A-Z]|define|plugin)|Default/;
/** Narrower, since the methods of an instance most often work on its own data, which is read anyway. */
const SET_UP_NAMES = /^(register|configure|setup|define|extend$|use$|plugin$|(add|set|load)[A-Z])/;

export function settingsIn(tree: Tree, source: string): Setting[] {
  return nodesIn(tree.program).flatMap((statement): Setting[] => {
    const found = settingIn(tree, statement);
    if (!found || /^(\.|node:)/.test(found.imported.specifier)) return [];
    const ancestors = tree.ancestorsOf(statement);
    const setting = {
      ...excerptOf(tree, [
        withConditions(tree, statement, (node) => !isLoop(node)),
        ...callsOfHolder(tree, ancestors),
      ]),
      at: statement.range![0],
      text: source.slice(...statement.range!).slice(0, 200),
      isInFunction: ancestors.some(isFunctionNode),
      isInLoop: ancestors.some(isLoop),
      ...found,
    };
    return found.isOnInstance && setting.isInLoop ? [] : [setting];
  });
}

function settingIn(
  tree: Tree,
  statement: Node,
): Pick<Setting, 'imported' | 'target' | 'isOnInstance' | 'isAssignment' | 'looksLikeSetter'> | undefined {
  const plain = { target: [], isOnInstance: false, looksLikeSetter: true };
  if (statement.type === 'ImportDeclaration')
    return statement.specifiers.length === 0
      ? { ...plain, imported: { specifier: String(statement.source.value), path: [] } }
      : undefined;
  const isDeclaration = statement.type === 'VariableDeclarator' && statement.init;
  const action = actionOf(
    isDeclaration ? { type: 'ExpressionStatement', expression: statement.init! } : statement,
  );
  if (!action) return undefined;
  const target = pathOf(action.target) ?? [];
  const name = target.at(-1) ?? '';
  const isCall = action.node.type === 'CallExpression';
  const variable = tree.variableOf(rootOf(action.target));
  const imported = variable && importOf(tree, variable);
  if (
    ENDING_METHODS.test(name) ||
    (isDeclaration && !/^(configure|config|setup|init|use|register\w*)$/.test(name))
  )
    return undefined;
  if (imported && !imported.specifier.startsWith('.')) {
    const isLiteral = (input: Node): boolean =>
      nodesIn(input).every((node) => !tree.isReference(node) && !isFunctionNode(node));
    return {
      ...plain,
      imported,
      target,
      isAssignment: !isCall,
      looksLikeSetter: !isCall || SETTER_NAMES.test(name) || action.inputs.every(isLiteral),
    };
  }
  const maker = isCall && target.length > 1 && SET_UP_NAMES.test(name) ? makerOf(tree, variable) : undefined;
  if (maker) return { ...plain, imported: maker, target, isOnInstance: true };
  // The package itself is handed to a helper, as in `setUp(library)`.
  const handed =
    isCall && variable && target.length === 1 ? action.inputs.map((input) => tree.variableOf(input)) : [];
  const [library] = handed.flatMap((input) => (input && importOf(tree, input)) ?? []);
  return library && { ...plain, imported: library, looksLikeSetter: SETTER_NAMES.test(name) };
}

/** The import that a variable's value was made by, as in `const a = new Thing()`. */
function makerOf(tree: Tree, variable: Binding | undefined): Import | undefined {
  const definition = variable?.defs[0];
  let made = definition?.type === 'Variable' ? definition.node.init : undefined;
  if (made?.type === 'AwaitExpression') made = made.argument;
  const root = made && rootOf(made);
  const maker = root && tree.variableOf(root.type === 'NewExpression' ? rootOf(root.callee) : root);
  return maker ? importOf(tree, maker) : undefined;
}

/** The statements that call the named function around a statement. Without them, it would not run. */
function callsOfHolder(tree: Tree, ancestors: Node[]): Node[] {
  const holder = ancestors.findLast(
    ({ type }) => type === 'FunctionDeclaration' || type === 'VariableDeclarator',
  );
  const [variable] = holder && ancestors.some(isFunctionNode) ? tree.declaredBy(holder) : [];
  // Only their arguments: the function's own text may hold much else.
  return (variable?.references ?? []).flatMap(({ identifier }) => {
    const call = tree.parentOf(identifier as Node);
    return call?.type === 'CallExpression' && call.callee === identifier
      ? [{ type: 'ArrayExpression', elements: call.arguments, range: call.range }]
      : [];
  });
}
