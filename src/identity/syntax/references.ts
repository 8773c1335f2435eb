import type { CallExpression, Identifier, MemberExpression, Node } from 'estree';
import { LOADER_NAMES, PRIVATE_HELPER } from './compilers.js';
import type { Access, AccessReader } from './accesses.js';
import { COMPUTED_IMPORT, OF_THIS } from './marks.js';
import type { Tree } from './scoped-tree.js';
import { childrenOf, propertyName } from './tree.js';

/**
 * `write` replaces the last step of the path, `mutate` changes what it leads to, `forward` calls it with `this`.
 * `set` writes a parameter there, as a setter does. `default` writes only where nothing is set.
 */
export type Use = 'read' | 'call' | 'forward' | 'write' | 'set' | 'default' | 'mutate';

export interface Reference extends Access {
  /** A free name, `this` or `super`, then the properties that follow it in the text. */
  path: string[];
  use: Use;
  /** In the text of a class: the method that it stands in. */
  member?: string;
}

/** Finds what a function's tree does with each of its free names, and with `this`. */
export class ReferenceReader {
  readonly references = new Map<string, Reference>();
  readonly called = new Set<string>();
  readonly imports = new Set<string>();
  readonly packages = new Set<string>();
  private readonly tree: Tree;
  private readonly root: Node;
  private readonly accesses: AccessReader;

  constructor(tree: Tree, root: Node, accesses: AccessReader) {
    this.tree = tree;
    this.root = root;
    this.accesses = accesses;
    this.visit(root, true, undefined);
  }

  /** The function's own name leads outside its text too: it may hold properties, or be the cached wrapper. */
  private isFree(node: Node): boolean {
    const definition = this.tree.variableOf(node)?.defs[0];
    if (!this.tree.variableOf(node)) return this.tree.isReference(node);
    return definition?.node === this.root && definition.type !== 'Parameter';
  }

  private visit(node: Node, ownsThis: boolean, member: string | undefined): void {
    if (this.isFree(node)) {
      const access = this.privateAccess(node);
      this.follow(access ?? node, [(node as Identifier).name, ...(access ? [OF_THIS] : [])], member);
    } else if (ownsThis && node.type === 'Super') this.follow(node, ['super'], member);
    else if (ownsThis && node.type === 'ThisExpression' && !this.isOnlyPassedOn(node))
      this.follow(node, ['this'], member);
    else if (node.type === 'CallExpression' && node.callee.type === 'MemberExpression')
      this.called.add(propertyName(node.callee) ?? '');

    const isRequire =
      node.type === 'CallExpression' && LOADER_NAMES.test((node.callee as Partial<Identifier>).name ?? '');
    const specifier =
      node.type === 'ImportExpression' ? node.source : isRequire ? node.arguments[0] : undefined;
    if (specifier && specifier.type !== 'Literal') this.imports.add(COMPUTED_IMPORT);
    else if (specifier && /^\.{0,2}\/(?!.*node_modules)/.test(String(specifier.value)))
      this.imports.add(String(specifier.value));
    else if (specifier) this.packages.add(String(specifier.value));

    if (node.type === 'ClassBody' || (node !== this.root && /^Function/.test(node.type))) ownsThis = false;
    if (node.type === 'MethodDefinition' && node.kind === 'method')
      member ??= propertyName({ computed: node.computed, property: node.key });
    for (const child of childrenOf(node)) this.visit(child, ownsThis, member);
  }

  /** For `_field` in `__privateGet(this, _field)` or `_field.get(this)`: the call. */
  private privateAccess(node: Node): Node | undefined {
    const parent = this.tree.parentOf(node);
    const call =
      parent?.type === 'MemberExpression' && parent.object === node ? this.tree.parentOf(parent) : parent;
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
      (this.isFree(start) || start.type === 'ThisExpression')
      ? target
      : undefined;
  }

  private isOnlyPassedOn(node: Node): boolean {
    const call = this.tree.parentOf(node);
    if (call?.type !== 'CallExpression') return false;
    const privateName =
      call.callee.type === 'MemberExpression' && !PRIVATE_HELPER.test(this.calleeName(call))
        ? call.callee.object
        : call.arguments[1];
    if (privateName && this.isFree(privateName) && this.privateAccess(privateName)) return true;
    return (
      this.forwardee(call) !== undefined &&
      call.arguments.slice(0, 2).find(({ type }) => type === 'ThisExpression') === node
    );
  }

  private kindOfWrite(write: Node | undefined): Use {
    if (write?.type !== 'AssignmentExpression') return 'write';
    if (write.operator === '??=' || write.operator === '||=') return 'default';
    return write.operator === '=' && this.tree.variableOf(write.right)?.defs[0]?.type === 'Parameter'
      ? 'set'
      : 'write';
  }

  /** Extends the path through `.a.b`, then notes what is done with it. */
  private follow(node: Node, path: string[], member: string | undefined): void {
    const add = (use: Use, steps = path, access = (): Access => this.accesses.read(node, path)): void => {
      const reference = { path: steps, use, member, ...access() };
      this.references.set(JSON.stringify(reference), reference);
    };
    const parent = this.tree.parentOf(node);
    if (
      path.at(-1) === OF_THIS &&
      node.type === 'CallExpression' &&
      (this.isSetter(node) || /Wrapper/.test(this.calleeName(node)))
    )
      return add('write', path, () => ({ change: 'replace' }));
    if (parent?.type === 'ChainExpression') return this.follow(parent, path, member);
    if (this.forwardee(parent?.type === 'MemberExpression' ? this.tree.parentOf(parent) : parent) === node)
      return add('forward');
    if (parent?.type === 'MemberExpression' && parent.object === node) {
      const name = propertyName(parent);
      if (name !== undefined) return this.follow(parent, [...path, name], member);
      return add(this.tree.isAssigned(parent) ? 'mutate' : 'read');
    }
    if (this.tree.isAssigned(node)) return add(this.kindOfWrite(parent));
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
        return names.forEach((name) =>
          add('read', [...path, name], () => ({ ...this.accesses.read(node, path), role: 'data' })),
        );
    }
    add('read');
  }
}
