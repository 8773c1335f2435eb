import type { Variable as Binding } from 'eslint-scope';
import type { Node } from 'estree';
import { IMPORT_HELPERS, LOADER_NAMES } from './compilers.js';
import type { Tree } from './scoped-tree.js';
import { nodesIn, pathOf, propertyName, rootOf } from './tree.js';

export interface Import {
  specifier: string;
  /** The export, and any properties of it. Empty for the whole module. */
  path: string[];
}

/** The module and export that an expression such as `require('a').b` stands for. */
function requiredBy(node: Node | null | undefined): Import | undefined {
  if (node?.type === 'AwaitExpression') return requiredBy(node.argument);
  if (node?.type === 'MemberExpression') {
    const inner = requiredBy(node.object);
    return inner && { ...inner, path: [...inner.path, propertyName(node) ?? ''] };
  }
  const callee = node?.type === 'CallExpression' ? String(pathOf(node.callee)) : '';
  const isLoad =
    node?.type === 'CallExpression' && (LOADER_NAMES.test(callee) || IMPORT_HELPERS.test(callee));
  const source = node?.type === 'ImportExpression' ? node.source : isLoad ? node.arguments[0] : undefined;
  return source?.type === 'Literal'
    ? { specifier: String(source.value), path: [] }
    : source && requiredBy(source);
}

export function importOf(tree: Tree, { defs: [definition], name }: Binding): Import | undefined {
  if (definition?.type === 'ImportBinding') {
    const { node, parent } = definition;
    const named = node.type === 'ImportSpecifier' ? [pathOf(node.imported)?.[0] ?? name] : ['default'];
    return {
      specifier: String(parent.source.value),
      path: node.type === 'ImportNamespaceSpecifier' ? [] : named,
    };
  }
  if (definition?.type !== 'Variable') return undefined;
  const { id, init } = definition.node;
  const alias = init && pathOf(init) && tree.variableOf(rootOf(init));
  const aliased = alias && alias.name !== name ? importOf(tree, alias) : undefined;
  const required = aliased
    ? { ...aliased, path: [...aliased.path, ...pathOf(init!)!.slice(1)] }
    : requiredBy(init);
  if (!required || id.type !== 'ObjectPattern') return required;
  const property = id.properties.find(
    (item) => item.type === 'Property' && nodesIn(item.value).includes(definition.name),
  );
  const key =
    property?.type === 'Property'
      ? propertyName({ computed: property.computed, property: property.key })
      : undefined;
  return { ...required, path: [...required.path, key ?? name] };
}
