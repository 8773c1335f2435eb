// What a function's text says about how its requests travel: options such as `timeout`, pauses, and loops that retry.
import type { CallExpression, Node, Statement } from 'estree';
import { callsIfPure } from './purity.js';
import type { Tree } from './scoped-tree.js';
import {
  calledName,
  hashTree,
  isCall,
  isFunctionNode,
  nodesIn,
  pathOf,
  propertyName,
  rootOf,
} from './tree.js';

/** An option in a call. Whether it is about travel depends on the package that `callee` turns out to be from. */
export interface PossibleOption {
  callee: string[];
  /** The method and the argument's index, as in `get:1`. */
  position: string;
  /** Empty for an argument that stands alone, as in `pLimit(2)`. */
  key: string;
}

const LIKELY_KEYS = /time|retr|signal|concurren|interval|delay|factor|randomize|reservoir/i;
/** These give a failed request's place to something else, or do not report it. */
const SWALLOWING_CALLS =
  /^(catch|\w*settled?|any|race|reflect\w*|to|fromPromise|tryCatch|attempt|streamText|streamObject)$/i;
const SWALLOWING_KEYS = /^(throwHttpErrors|stopOnError|onError)$/;

const isPure = (node: Node): boolean =>
  callsIfPure(node)?.every((path) => path.join() === 'AbortSignal,timeout') ?? false;
const has = (root: Node, types: RegExp): boolean => nodesIn(root).some(({ type }) => types.test(type));

/** The free name behind a callee. For a client that the function makes itself, that of its class or factory. */
function freePathOf(tree: Tree, callee: Node): string[] | undefined {
  const variable = tree.variableOf(rootOf(callee));
  if (!variable) return pathOf(callee);
  const declared = variable.defs[0]?.node as Node | undefined;
  const made = declared?.type === 'VariableDeclarator' && pathOf(callee) ? declared.init : undefined;
  const isClient =
    made && isCall(made) && (made.type === 'NewExpression' || /^(create|extend)$/.test(calledName(made)));
  return isClient && !tree.variableOf(rootOf(made.callee)) ? pathOf(made.callee) : undefined;
}

/** Each option with the function that takes it out of the tree. */
export function* optionsIn(tree: Tree): Generator<[PossibleOption, remove: () => void]> {
  for (const call of nodesIn(tree.program).filter(isCall)) {
    const callee = freePathOf(tree, call.callee);
    for (const [index, argument] of callee ? [...call.arguments.entries()] : []) {
      const option = { callee: callee!, position: `${calledName(call)}:${index}` };
      const drop = (): void => void (call.arguments.at(-1) === argument && call.arguments.pop());
      if (argument.type !== 'ObjectExpression') {
        if (/limit$/i.test(calledName(call)) && isPure(argument)) yield [{ ...option, key: '' }, drop];
        continue;
      }
      for (const property of [...argument.properties]) {
        const key = property.type === 'Property' && propertyName({ ...property, property: property.key });
        if (!key || !LIKELY_KEYS.test(key) || !isPure(property)) continue;
        const remove = (): void => {
          argument.properties = argument.properties.filter((other) => other !== property);
          if (argument.properties.length === 0) drop();
        };
        yield [{ ...option, key }, remove];
      }
    }
  }
}

/** `new Promise((resolve) => setTimeout(resolve, ms))` */
export function isPause(node: Node | null | undefined): boolean {
  if (node?.type !== 'NewExpression' || calledName(node) !== 'Promise') return false;
  const [executor] = node.arguments;
  if (!isFunctionNode(executor)) return false;
  const statements = executor.body.type === 'BlockStatement' ? executor.body.body : [executor.body];
  const [only] = statements.length === 1 ? statements : [];
  const call =
    only?.type === 'ExpressionStatement'
      ? only.expression
      : only?.type === 'ReturnStatement'
        ? only.argument
        : only;
  if (call?.type !== 'CallExpression' || calledName(call) !== 'setTimeout' || call.arguments.length > 2)
    return false;
  const [callback, resolve] = [call.arguments[0], executor.params[0]].map(
    (item) => item && pathOf(item)?.join(),
  );
  return resolve !== undefined && callback === resolve && call.arguments.every(isPure);
}

/** `if (i === last) throw …`, in a loop that goes on while `i <= last` or `i < last + 1`. */
function throwsAtLast(node: Node, bound: Node): boolean {
  if (node.type !== 'IfStatement' || !has(node.consequent, /^Throw/)) return false;
  const isLast = (test: Node): boolean => {
    if (test.type === 'LogicalExpression')
      return test.operator === '||' && (isLast(test.left) || isLast(test.right));
    if (
      test.type !== 'BinaryExpression' ||
      bound.type !== 'BinaryExpression' ||
      !/^(===?|>=)$/.test(test.operator)
    )
      return false;
    const { right } = test;
    const isOneLess =
      right.type === 'BinaryExpression' &&
      right.operator === '-' &&
      right.right.type === 'Literal' &&
      right.right.value === 1;
    const last = bound.operator === '<=' ? right : bound.operator === '<' && isOneLess && right.left;
    return last && hashTree(last) === hashTree(bound.right) && hashTree(test.left) === hashTree(bound.left);
  };
  return isLast(node.test);
}

/**
 * For a loop that only tries the same thing again and in the end throws: that thing. `next` is the statement after
 * the loop, whose logging and pauses must have been removed.
 */
export function retriedBy(tree: Tree, loop: Statement, next: Statement | undefined): Statement | undefined {
  if (loop.type !== 'ForStatement' || loop.body.type !== 'BlockStatement') return undefined;
  const [only, ...more] = loop.body.body;
  if (only?.type !== 'TryStatement' || more.length > 0 || !only.handler || only.finalizer) return undefined;
  const { block, handler } = only;
  const outside = [loop.init, loop.test, loop.update, handler].flatMap((part) => (part ? nodesIn(part) : []));
  const changed = outside.filter((node) => tree.isAssigned(node)).map((node) => tree.variableOf(node));
  const isSameEachTime =
    changed.every(Boolean) &&
    !nodesIn(block).some((node) => tree.variableOf(node) && changed.includes(tree.variableOf(node))) &&
    !outside.some((node) => node.type === 'CallExpression' && !isPure(node));
  const throwsInTheEnd =
    !loop.test ||
    next?.type === 'ThrowStatement' ||
    handler.body.body.some((node) => throwsAtLast(node, loop.test!));
  const leavesOtherwise = has(handler, /^(Return|Break|Await|Yield)/) || has(block, /^(Break|Continue)/);
  return block.body.at(-1)?.type === 'ReturnStatement' && isSameEachTime && throwsInTheEnd && !leavesOtherwise
    ? block
    : undefined;
}

/** Whether callbacks that overlap add to one list, or are not waited for. Then the pace decides the result. */
function isRace(tree: Tree, call: CallExpression): boolean {
  return call.arguments.some((callback) => {
    if (!isFunctionNode(callback) || !callback.async) return false;
    const inside = nodesIn(callback);
    const addsOutside = (node: Node): boolean =>
      node.type === 'CallExpression' &&
      calledName(node) === 'push' &&
      !inside.includes(tree.variableOf(rootOf(node))?.identifiers[0] as Node);
    return calledName(call) === 'forEach' || inside.some(addsOutside);
  });
}

/** Whether the code may go on after a request has failed, or can otherwise tell how its requests travelled. */
export function swallowsErrors(tree: Tree, root: Node): boolean {
  const leaves = (node: Node | null | undefined): boolean =>
    Boolean(node && has(node, /^(Return|Break|Continue)/));
  return nodesIn(root).some((node) => {
    if (node.type === 'MemberExpression') return propertyName(node) === 'concurrency';
    if (node.type === 'Property') return SWALLOWING_KEYS.test(pathOf(node.key)?.join() ?? '');
    if (node.type === 'CallExpression') {
      const [name, [first, second]] = [calledName(node), node.arguments];
      const isListener =
        first?.type === 'Literal' && /^(error|timeout)$/.test(String(first.value)) && /^on(ce)?$/.test(name);
      return (
        SWALLOWING_CALLS.test(name) ||
        (name === 'then' && second !== undefined) ||
        isListener ||
        isRace(tree, node)
      );
    }
    if (node.type !== 'TryStatement') return false;
    const waits = nodesIn(node.block).some(
      (inner) =>
        inner.type === 'AwaitExpression' ||
        (inner.type === 'YieldExpression' && inner.delegate) ||
        (inner.type === 'ForOfStatement' && inner.await),
    );
    const rethrows = !node.handler || node.handler.body.body.at(-1)?.type === 'ThrowStatement';
    return waits && (!rethrows || leaves(node.handler) || leaves(node.finalizer));
  });
}
