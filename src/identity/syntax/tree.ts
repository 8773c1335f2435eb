import type { CallExpression, Function as FunctionNode, MemberExpression, NewExpression, Node } from 'estree';
import { attempt } from '../../errors/errors.js';
import { load } from '../../platform/load.js';
import type { Fields } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';

const OPTIONS = {
  ecmaVersion: 'latest',
  ranges: true,
  allowImportExportEverywhere: true,
  allowSuperOutsideMethod: true,
  allowReturnOutsideFunction: true,
  checkPrivateFields: false,
} as const;
const LAYOUT = new Set(['start', 'end', 'range', 'raw', 'shorthand', 'directive', 'regex', 'bigint']);

export function parse(text: string, sourceType: 'script' | 'module' = 'script'): Node | undefined {
  const acorn = load('acorn') as typeof import('acorn');
  return attempt(() => acorn.parse(text, { ...OPTIONS, sourceType }) as unknown as Node);
}

function isNode(value: unknown): value is Node {
  return typeof (value as Partial<Node> | null)?.type === 'string';
}

export function childrenOf(node: Node): Node[] {
  return Object.values(node).flat().filter(isNode);
}

/** The node and all below it, in the order of the text. */
export function nodesIn(root: Node): Node[] {
  const nodes: Node[] = [];
  for (const pending = [root]; pending.length > 0;) {
    nodes.push(pending.pop()!);
    for (const child of childrenOf(nodes.at(-1)!).reverse()) pending.push(child);
  }
  return nodes;
}

export function isFunctionNode(node: Node | undefined): node is FunctionNode {
  return node !== undefined && node.type.includes('Function');
}

export const isCall = (node: Node): node is CallExpression | NewExpression =>
  node.type === 'CallExpression' || node.type === 'NewExpression';

export function propertyName({
  computed,
  property,
}: Pick<MemberExpression, 'computed' | 'property'>): string | undefined {
  if (property.type === 'PrivateIdentifier') return `#${property.name}`;
  if (!computed && property.type === 'Identifier') return property.name;
  return property.type === 'Literal' ? String(property.value) : undefined;
}

/** A compiler writes `(0, lib.fn)()` for a call of an import. */
const unwrap = (node: Node): Node =>
  node.type === 'SequenceExpression'
    ? node.expressions.at(-1)!
    : node.type === 'ChainExpression'
      ? node.expression
      : node;

/** `['a', 'b']` for `a.b`. Nothing unless the node is a name or `this`, followed by fixed properties. */
export function pathOf(expression: Node): string[] | undefined {
  const node = unwrap(expression);
  if (node.type === 'Identifier') return [node.name];
  if (node.type === 'ThisExpression') return ['this'];
  if (node.type !== 'MemberExpression') return undefined;
  const [before, name] = [pathOf(node.object), propertyName(node)];
  return before && name !== undefined ? [...before, name] : undefined;
}

/** `b` for `a().b()` and for `b()`. Empty if the text does not show it. */
export const calledName = ({ callee }: CallExpression | NewExpression): string =>
  (callee.type === 'MemberExpression' ? propertyName(callee) : pathOf(callee)?.at(-1)) ?? '';

/** `a` for `a.b(c).d`. */
export function rootOf(expression: Node): Node {
  const node = unwrap(expression);
  if (node.type === 'MemberExpression') return rootOf(node.object);
  return node.type === 'CallExpression' ? rootOf(node.callee) : node;
}

/** As the alias of a statement, takes it out of its block. */
export const LEFT_OUT = '';

/**
 * Hashes the syntax tree rather than the tokens, so that no choice of a formatter counts: not quotes, semicolons,
 * trailing commas, parentheses or the spelling of a number. `aliases` renames local variables.
 */
export function hashTree(root: Node, aliases: ReadonlyMap<Node, string> = new Map()): string {
  const out: string[] = [];
  const write = (value: unknown): void => {
    if (Array.isArray(value)) {
      out.push('[');
      for (const item of value)
        if (!isNode(item) || (item.type !== 'EmptyStatement' && aliases.get(item) !== LEFT_OUT)) write(item);
      out.push(']');
    } else if (!isNode(value)) {
      out.push(
        typeof value === 'bigint' || value instanceof RegExp
          ? `${typeof value} ${value}`
          : JSON.stringify(value ?? null),
      );
    } else if (aliases.has(value)) {
      out.push(aliases.get(value)!);
    } else {
      const fields = value as unknown as Fields;
      out.push('{');
      for (const field of Object.keys(value).sort()) {
        const inner = fields[field] as Fields;
        // A later parser may add fields for new syntax. Unused, they must not change the keys of stored entries.
        const isUnused = field !== 'value' && (!inner || (Array.isArray(inner) && inner.length === 0));
        if (LAYOUT.has(field) || isUnused) continue;
        out.push(field);
        // `{ a: 1 }` and `{ 'a': 1 }` are the same.
        write(
          field === 'key' && !fields.computed && inner.type !== 'PrivateIdentifier'
            ? String(inner.name ?? inner.value)
            : inner,
        );
      }
      out.push('}');
    }
  };
  write(root);
  return sha256(out.join()).slice(0, 32);
}
