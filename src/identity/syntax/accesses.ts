import type { Variable as Binding } from 'eslint-scope';
import type { AssignmentExpression, CallExpression, Identifier, MemberExpression, Node } from 'estree';
import type { Tree } from './scoped-tree.js';
import { isFunctionNode, nodesIn, pathOf, propertyName } from './tree.js';

/**
 * How code changes a value:
 * - `count`: by one, as in `calls++`
 * - `clock`: to a reading of the clock
 * - `default`: only where nothing is set
 * - `replace`: to something that does not come from its old value; in a collection, under one key
 * - `accumulate`: so that the new value builds on the old, as in `total += x`, `push` or `shift`
 */
export type Change = 'count' | 'clock' | 'default' | 'replace' | 'accumulate';

/** Whether what is read only decides a branch, is one member picked by a key, or is used as it is. */
export type Role = 'test' | 'keyed' | 'data';

/** What one mention of a name does with it. Without a role, nothing is read from it. */
export interface Access {
  role?: Role;
  /** For a method such as `push`, this holds only if the value turns out to be a built-in collection. */
  change?: Change;
  /** A change to something inside the value, or to the value under another name. */
  deepChange?: Change;
  /** The function that it is passed to, and as which argument. */
  passedTo?: [callee: string[], index: number];
  /** A call that takes no input and whose result is used at once, as a draw from a random generator is. */
  isDraw?: boolean;
  /** Nothing reads this, but it keeps two references apart, and their number goes into keys. */
  isDiscarded?: boolean;
}

const ACCUMULATING_METHODS = /^(push|pop|shift|unshift|splice)$/;
const REPLACING_METHODS = /^(add|append|clear|copyWithin|delete|fill|reverse|sort|set([A-Z]\w*)?)$/;
const ITERATING_METHODS = /^(forEach|map|flatMap|filter|find|some|every)$/;
/** These give a member of a collection, or another collection of the same members. */
const PICKING_METHODS = /^(get|at|find|values|entries|filter|slice)$/;

/** Reads, from the syntax around a name, whether it is read or changed there, and how. */
export class AccessReader {
  private readonly tree: Tree;

  constructor(tree: Tree) {
    this.tree = tree;
  }

  /** `node` is the whole of a path such as `stats.pages`. */
  read(node: Node, path: string[]): Access {
    const parent = this.tree.parentOf(node);
    if (this.tree.isAssigned(node)) return this.assignment(node, path);
    if (parent?.type === 'CallExpression' && parent.callee === node) return this.call(parent, path);
    if (parent?.type === 'MemberExpression' && parent.object === node) {
      if (this.tree.isAssigned(parent)) return this.assignment(parent, path);
      return { role: this.memberRole(parent, path), deepChange: this.changeThrough(parent) };
    }
    const isArgument = parent?.type === 'CallExpression';
    if (isArgument && this.isMergeTarget(parent, node) && this.tree.isDiscarded(parent))
      return { deepChange: 'replace' };
    const callee = isArgument ? pathOf(parent.callee) : undefined;
    return {
      role: this.roleOf(node, path),
      deepChange: this.changeThrough(node),
      passedTo: isArgument && callee ? [callee, parent.arguments.indexOf(node as Identifier)] : undefined,
    };
  }

  private assignment(target: Node, path: string[]): Access {
    const write = this.tree.parentOf(target)!;
    const isExpression = write.type === 'AssignmentExpression' || write.type === 'UpdateExpression';
    // `x = y` gives the new value, which says nothing of the old one.
    const readsOld = isExpression && write.operator !== '=';
    const isKeyed = pathOf(target) === undefined;
    const role = readsOld ? (isKeyed ? this.memberRole(write, path) : this.roleOf(write, path)) : undefined;
    return { role, change: this.changeOf(target, path) };
  }

  private call(call: CallExpression, path: string[]): Access {
    const method = path.length > 1 ? path.at(-1)! : '';
    const holder = path.slice(0, -1);
    const role = method === 'get' ? this.memberRole(call, holder) : this.roleOf(call, holder);
    const isAwaited = this.tree.parentOf(call)?.type === 'AwaitExpression';
    return {
      role,
      change: this.changeByMethod(call, method, holder),
      deepChange: this.changeByCall(call, method),
      isDraw: role !== undefined && !isAwaited && call.arguments.every((item) => !hasFunction(item)),
      isDiscarded: this.tree.isDiscarded(call),
    };
  }

  private memberRole(member: Node, path: string[]): Role | undefined {
    const role = this.roleOf(member, path);
    return role === 'data' ? 'keyed' : role;
  }

  /** Follows a value up through the operators around it, to where it ends. */
  private roleOf(node: Node, path: string[]): Role | undefined {
    if (this.tree.isDiscarded(node)) return undefined;
    const parent = this.tree.parentOf(node);
    switch (parent?.type) {
      case 'IfStatement':
      case 'WhileStatement':
      case 'DoWhileStatement':
      case 'ForStatement':
        return parent.test === node ? 'test' : 'data';
      case 'ConditionalExpression':
        return parent.test === node ? 'test' : this.roleOf(parent, path);
      case 'LogicalExpression':
        return this.roleOf(parent, path) ?? (this.tree.isDiscarded(parent) ? 'test' : undefined);
      case 'BinaryExpression':
      case 'UnaryExpression':
      case 'ChainExpression':
        return this.roleOf(parent, path);
      case 'AssignmentExpression':
        // In `calls = calls + 1`, the value goes nowhere but back into itself.
        return parent.right === node && startsWithPath(parent.left, path) && this.tree.isDiscarded(parent)
          ? undefined
          : 'data';
      default:
        return 'data';
    }
  }

  private changeOf(target: Node, path: string[]): Change {
    const write = this.tree.parentOf(target)!;
    if (write.type === 'UpdateExpression') return 'count';
    if (write.type !== 'AssignmentExpression') return 'replace';
    const { operator, right } = write;
    if (this.readsClock(right)) return 'clock';
    if (operator === '??=' || operator === '||=') return 'default';
    if (operator !== '=') return isOne(right) ? 'count' : 'accumulate';
    if (right.type === 'LogicalExpression' && startsWithPath(right.left, path)) return 'default';
    if (right.type === 'BinaryExpression' && startsWithPath(right.left, path) && isOne(right.right))
      return 'count';
    const isClamp =
      right.type === 'CallExpression' && /^Math\.(min|max)$/.test(pathOf(right.callee)?.join('.') ?? '');
    return (!isClamp && mentions(right, path)) || this.isCarriedOver(write, path) ? 'accumulate' : 'replace';
  }

  /** As a cursor is: always written, and used before that. A lazy value is tested before it is used. */
  private isCarriedOver(write: AssignmentExpression, path: string[]): boolean {
    const body = this.tree.parentOf(this.tree.parentOf(write)!);
    if (body?.type !== 'BlockStatement' || !isFunctionNode(this.tree.parentOf(body)) || !pathOf(write.left))
      return false;
    const earlier = nodesIn(body).filter(
      (node) => node.range![1] <= write.range![0] && pathOf(node)?.join() === path.join(),
    );
    return (
      earlier.length > 0 &&
      earlier.every((node) => !this.tree.isAssigned(node) && this.roleOf(node, path) === 'data')
    );
  }

  private changeByMethod(call: CallExpression, method: string, holder: string[]): Change | undefined {
    if (!ACCUMULATING_METHODS.test(method) && !REPLACING_METHODS.test(method)) return undefined;
    if (call.arguments.some((item) => this.readsClock(item))) return 'clock';
    const buildsOnOld = holder.length > 0 && call.arguments.some((item) => mentions(item, holder));
    return ACCUMULATING_METHODS.test(method) || buildsOnOld ? 'accumulate' : 'replace';
  }

  /** Whether an expression is the time, or arithmetic on it, also by way of a local variable. */
  private readsClock(node: Node, depth = 0): boolean {
    const isClock = (inner: Node): boolean => this.readsClock(inner, depth + 1);
    if (depth > 8) return false;
    switch (node.type) {
      case 'NewExpression':
        return pathOf(node.callee)?.join() === 'Date' && node.arguments.length === 0;
      case 'CallExpression': {
        const callee = pathOf(node.callee)?.join('.') ?? '';
        if (/^Math\./.test(callee)) return node.arguments.some(isClock);
        if (/^(Date\.now|performance\.now|process\.(hrtime|uptime))/.test(callee)) return true;
        return node.callee.type === 'MemberExpression' && isClock(node.callee.object);
      }
      case 'BinaryExpression':
        return isClock(node.left) || isClock(node.right);
      case 'Identifier':
        return (
          this.tree.variableOf(node)?.references.some(({ writeExpr }) => writeExpr && isClock(writeExpr)) ??
          false
        );
      default:
        return false;
    }
  }

  private isMergeTarget(call: CallExpression, node: Node): boolean {
    return (
      call.arguments[0] === node &&
      /^(Object\.assign|Reflect\.set)$/.test(pathOf(call.callee)?.join('.') ?? '')
    );
  }

  /** How a local variable's value, or something inside it, is changed. */
  changeOfVariable(variable: Binding, depth = 0): Change | undefined {
    for (const reference of depth > 4 ? [] : variable.references) {
      const change = reference.isRead()
        ? this.changeThrough(reference.identifier as Node, depth + 1)
        : undefined;
      if (change) return change;
    }
    return undefined;
  }

  private changeOfDeclared(declaration: Node, depth: number): Change | undefined {
    return this.tree
      .declaredBy(declaration)
      .map((variable) => this.changeOfVariable(variable, depth))
      .find(Boolean);
  }

  private changeByCall(call: CallExpression, method: string, depth = 0): Change | undefined {
    const [callback] = call.arguments;
    const inCallback =
      ITERATING_METHODS.test(method) && isFunctionNode(callback) && this.changeOfDeclared(callback, depth);
    return inCallback || (PICKING_METHODS.test(method) ? this.changeThrough(call, depth) : undefined);
  }

  /** Follows a value into its members and local aliases, to a place where one of them is changed. */
  private changeThrough(node: Node, depth = 0): Change | undefined {
    const parent = this.tree.parentOf(node);
    switch (parent?.type) {
      case 'MemberExpression':
        return parent.object === node ? this.changeOfMember(parent, depth) : undefined;
      case 'ChainExpression':
      case 'LogicalExpression':
        return this.changeThrough(parent, depth);
      case 'VariableDeclarator':
        return this.changeOfDeclared(parent, depth);
      case 'ForOfStatement':
        return parent.right === node ? this.changeOfDeclared(parent.left, depth) : undefined;
      case 'CallExpression':
        if (this.isMergeTarget(parent, node)) return 'replace';
        return /^Object,(values|entries)$/.test(String(pathOf(parent.callee)))
          ? this.changeThrough(parent, depth)
          : undefined;
      default:
        return undefined;
    }
  }

  private changeOfMember(member: MemberExpression, depth: number): Change | undefined {
    if (this.tree.isAssigned(member)) return 'replace';
    const call = this.tree.parentOf(member);
    if (call?.type !== 'CallExpression' || call.callee !== member) return this.changeThrough(member, depth);
    const method = propertyName(member) ?? '';
    return this.changeByMethod(call, method, []) ?? this.changeByCall(call, method, depth);
  }
}

const isOne = (node: Node): boolean => node.type === 'Literal' && node.value === 1;
const hasFunction = (node: Node): boolean => nodesIn(node).some(isFunctionNode);

/** Whether a node is the path, or a member of it under a computed key. */
function startsWithPath(node: Node, path: string[]): boolean {
  const own = pathOf(node) ?? (node.type === 'MemberExpression' ? pathOf(node.object) : undefined);
  return own?.join() === path.join();
}

function mentions(node: Node, path: string[]): boolean {
  return nodesIn(node).some((inner) => pathOf(inner)?.join() === path.join());
}
