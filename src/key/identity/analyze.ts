import type {
  CallExpression,
  ExpressionStatement,
  Identifier,
  MemberExpression,
  Node,
  Program,
} from 'estree';
import { attempt } from '../../errors.js';
import { load } from '../../load.js';
import { sha256 } from '../../text.js';
import { childrenOf, hashTree, parse } from './syntax.js';

/** `write` replaces the last step of the path, `mutate` changes what it leads to, `forward` calls it with `this`. */
export type Use = 'read' | 'call' | 'forward' | 'write' | 'mutate';

export interface Reference {
  /** A free name, `this` or `super`, then the properties that follow it in the text. */
  path: string[];
  use: Use;
  /** In the text of a class: the method that it stands in. */
  member?: string;
}

/** All that the text of one function says. It holds names, but no values. */
export interface Analysis {
  hash: string;
  isArrow: boolean;
  references: Reference[];
  /** The names of the methods that it calls, on anything. */
  called: string[];
  /** Relative specifiers that it passes to `import()` or `require()`. */
  imports: string[];
}

/** The step from a WeakMap that a compiler made for a `#private` field to the value for `this`. */
export const OF_THIS = '(this)';
const PRIVATE_HELPER =
  /^_*(privateGet|privateSet|privateWrapper|privateMethod|privateIn|classPrivateField[GS]et)\d*$/;

function propertyName({
  computed,
  property,
}: Pick<MemberExpression, 'computed' | 'property'>): string | undefined {
  if (property.type === 'PrivateIdentifier') return `#${property.name}`;
  if (!computed && property.type === 'Identifier') return property.name;
  return property.type === 'Literal' ? String(property.value) : undefined;
}

/** `toString` gives a function, a class or a bare method. */
function parseFunction(source: string): { program: Program; root: Node } | undefined {
  for (const text of [`(${source})`, `({${source}})`, `(class{${source}})`]) {
    const program = parse(text) as Program | undefined;
    if (!program) continue;
    const { expression } = program.body[0] as ExpressionStatement;
    if (text.length === source.length + 2) return { program, root: expression };
    const member = childrenOf(expression.type === 'ClassExpression' ? expression.body : expression)[0];
    return { program, root: (member as { value: Node }).value };
  }
  return undefined;
}

class Reader {
  readonly references = new Map<string, Reference>();
  readonly called = new Set<string>();
  readonly imports = new Set<string>();
  private readonly parents = new Map<Node, Node>();
  private readonly free: Set<Node>;
  private readonly root: Node;

  constructor(root: Node, free: Set<Node>) {
    this.root = root;
    this.free = free;
    this.link(root);
    this.visit(root, true, undefined);
  }

  private link(node: Node): void {
    for (const child of childrenOf(node)) {
      this.parents.set(child, node);
      this.link(child);
    }
  }

  private visit(node: Node, ownsThis: boolean, member: string | undefined): void {
    if (this.free.has(node))
      this.follow(
        this.privateAccess(node) ?? node,
        [(node as Identifier).name, ...(this.privateAccess(node) ? [OF_THIS] : [])],
        member,
      );
    else if (ownsThis && node.type === 'Super') this.follow(node, ['super'], member);
    else if (ownsThis && node.type === 'ThisExpression' && !this.isOnlyPassedOn(node))
      this.follow(node, ['this'], member);
    else if (node.type === 'CallExpression' && node.callee.type === 'MemberExpression')
      this.called.add(propertyName(node.callee) ?? '');

    const isRequire =
      node.type === 'CallExpression' && node.callee.type === 'Identifier' && node.callee.name === 'require';
    const specifier =
      node.type === 'ImportExpression' ? node.source : isRequire ? node.arguments[0] : undefined;
    if (specifier?.type === 'Literal' && /^\.\.?\//.test(String(specifier.value)))
      this.imports.add(String(specifier.value));

    if (node.type === 'ClassBody' || (node !== this.root && /^Function/.test(node.type))) ownsThis = false;
    if (node.type === 'MethodDefinition' && node.kind === 'method')
      member ??= propertyName({ computed: node.computed, property: node.key });
    for (const child of childrenOf(node)) this.visit(child, ownsThis, member);
  }

  /** For `_field` in `__privateGet(this, _field)` or `_field.get(this)`: the call. */
  private privateAccess(node: Node): Node | undefined {
    const parent = this.parents.get(node);
    const call =
      parent?.type === 'MemberExpression' && parent.object === node ? this.parents.get(parent) : parent;
    if (call?.type !== 'CallExpression' || call.arguments[0]?.type !== 'ThisExpression') return undefined;
    if (call.callee === parent)
      return ['get', 'set'].includes(propertyName(parent as MemberExpression) ?? '') &&
        call.arguments.length === (this.isSetter(call) ? 2 : 1) &&
        (node as Identifier).name.startsWith('_')
        ? call
        : undefined;
    return call.arguments[1] === node && PRIVATE_HELPER.test(this.calleeName(call)) ? call : undefined;
  }

  private calleeName({ callee }: CallExpression): string {
    return (
      (callee.type === 'MemberExpression' ? propertyName(callee) : (callee as Partial<Identifier>).name) ?? ''
    );
  }

  private isSetter(node: Node): boolean {
    return node.type === 'CallExpression' && /^set$|Set\d*$/.test(this.calleeName(node));
  }

  /** The captured function in `fn.call(this)`, `fn.apply(this)` or `Reflect.apply(fn, this)`. */
  private forwardee(call: Node | undefined): Node | undefined {
    if (call?.type !== 'CallExpression' || call.callee.type !== 'MemberExpression') return undefined;
    if (!['call', 'apply', 'bind'].includes(this.calleeName(call))) return undefined;
    const isReflect = (call.callee.object as Partial<Identifier>).name === 'Reflect';
    const [target, receiver] = isReflect ? call.arguments : [call.callee.object, call.arguments[0]];
    let start = target;
    while (start?.type === 'MemberExpression' && propertyName(start) !== undefined) start = start.object;
    return receiver?.type === 'ThisExpression' &&
      start &&
      (this.free.has(start) || start.type === 'ThisExpression')
      ? target
      : undefined;
  }

  private isOnlyPassedOn(node: Node): boolean {
    const call = this.parents.get(node);
    if (call?.type !== 'CallExpression') return false;
    const privateName =
      call.callee.type === 'MemberExpression' && !PRIVATE_HELPER.test(this.calleeName(call))
        ? call.callee.object
        : call.arguments[1];
    if (privateName && this.free.has(privateName) && this.privateAccess(privateName)) return true;
    return (
      this.forwardee(call) !== undefined &&
      call.arguments.slice(0, 2).find(({ type }) => type === 'ThisExpression') === node
    );
  }

  private isAssigned(node: Node): boolean {
    const parent = this.parents.get(node);
    switch (parent?.type) {
      case 'AssignmentExpression':
      case 'AssignmentPattern':
      case 'ForInStatement':
      case 'ForOfStatement':
        return parent.left === node;
      case 'UnaryExpression':
        return parent.operator === 'delete';
      case 'Property':
        return parent.value === node && this.parents.get(parent)?.type === 'ObjectPattern';
      default:
        return ['UpdateExpression', 'ArrayPattern', 'RestElement'].includes(parent?.type ?? '');
    }
  }

  /** Extends the path through `.a.b`, then notes what is done with it. */
  private follow(node: Node, path: string[], member: string | undefined): void {
    const add = (use: Use, steps = path): void => {
      const reference = { path: steps, use, member };
      this.references.set(JSON.stringify(reference), reference);
    };
    const parent = this.parents.get(node);
    if (
      path.at(-1) === OF_THIS &&
      node.type === 'CallExpression' &&
      (this.isSetter(node) || /Wrapper/.test(this.calleeName(node)))
    )
      return add('write');
    if (parent?.type === 'ChainExpression') return this.follow(parent, path, member);
    if (this.forwardee(parent?.type === 'MemberExpression' ? this.parents.get(parent) : parent) === node)
      return add('forward');
    if (parent?.type === 'MemberExpression' && parent.object === node) {
      const name = propertyName(parent);
      if (name !== undefined) return this.follow(parent, [...path, name], member);
      return add(this.isAssigned(parent) ? 'mutate' : 'read');
    }
    if (this.isAssigned(node)) return add('write');
    if (
      (parent?.type === 'CallExpression' && parent.callee === node) ||
      (parent?.type === 'TaggedTemplateExpression' && parent.tag === node)
    )
      return add('call');
    if (parent?.type === 'VariableDeclarator' && parent.id.type === 'ObjectPattern') {
      const names = parent.id.properties.map((item) =>
        item.type === 'Property' ? propertyName({ computed: item.computed, property: item.key }) : undefined,
      );
      if (names.every((name) => name !== undefined))
        return names.forEach((name) => add('read', [...path, name]));
    }
    add('read');
  }
}

function analyzeTree(program: Program, root: Node): Analysis {
  const scopes = (load('eslint-scope') as typeof import('eslint-scope')).analyze(program, {
    ecmaVersion: 2022,
    ignoreEval: true,
    fallback: 'iteration',
  });
  const free = new Set<Node>();
  const aliases = new Map<Node, string>();
  const numbers = new Map<object, string>();
  for (const scope of scopes.scopes) {
    for (const variable of scope.variables) {
      // Compilers rename a local when unrelated code takes its name. Functions and classes show theirs in `name`.
      if (
        !variable.defs.every(({ type }) => ['Variable', 'Parameter', 'CatchClause'].includes(type)) ||
        variable.defs.length === 0
      )
        continue;
      numbers.set(variable, `local ${numbers.size}`);
      for (const identifier of variable.identifiers) aliases.set(identifier, numbers.get(variable)!);
    }
  }
  for (const { identifier, resolved } of scopes.scopes.flatMap((scope) => scope.references)) {
    // The function's own name leads outside its text too: it may hold properties, or be the cached wrapper.
    if (!resolved || (resolved.defs[0]?.node === root && resolved.defs[0].type !== 'Parameter'))
      free.add(identifier as Node);
    else if (numbers.has(resolved)) aliases.set(identifier as Node, numbers.get(resolved)!);
  }
  const { references, called, imports } = new Reader(root, free);
  return {
    hash: hashTree(root, aliases),
    isArrow: root.type === 'ArrowFunctionExpression',
    references: [...references.values()],
    called: [...called],
    imports: [...imports],
  };
}

export function analyze(source: string): Analysis {
  const parsed = parseFunction(source);
  const analysis = parsed && attempt(() => analyzeTree(parsed.program, parsed.root));
  if (analysis) return analysis;
  // Syntax newer than the parser: every character counts, and every word may be a captured name.
  const words = [...new Set(source.match(/[\w$\u00aa-\uffff]+/g))];
  return {
    hash: sha256(source).slice(0, 32),
    isArrow: false,
    references: words.map((word) => ({ path: [word], use: 'read' })),
    called: [],
    imports: [],
  };
}
