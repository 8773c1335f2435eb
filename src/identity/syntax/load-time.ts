// Which environment variables a module reads as it loads, rather than when one of its functions is called later.
import type { Node } from 'estree';
import { childrenOf, isCall, isFunctionNode, parse, pathOf } from './tree.js';
import { variablesNamedIn } from './variable-names.js';

/** What bundlers wrap each of their modules in. */
const MODULE_WRAPPER = /^_*(commonJS|esm)/i;
/** The methods that call their argument at once. */
const LOOP = /^(forEach|map|filter|reduce|some|every|find)$/;

/** The function that a call runs: `f` for `f()`, `f.call(this)` and `(0, f)()`. */
function calleeOf(node: Node): Node {
  if (node.type === 'SequenceExpression') return calleeOf(node.expressions.at(-1)!);
  const isIndirect =
    node.type === 'MemberExpression' &&
    node.property.type === 'Identifier' &&
    /^(call|apply)$/.test(node.property.name);
  return isIndirect ? node.object : node;
}

/** Adds the functions and classes that one body defines, by the name under which they are called. */
function addDefinitions(node: Node, found: Map<string, Node[]>, body = node): void {
  const [name, value] =
    node.type === 'VariableDeclarator'
      ? [node.id, node.init]
      : node.type === 'AssignmentExpression'
        ? [node.left, node.right]
        : node.type === 'FunctionDeclaration' || node.type === 'ClassDeclaration'
          ? [node.id, node]
          : [];
  const path = name && value && /Function|Class/.test(value.type) ? pathOf(name)?.join('.') : undefined;
  if (path && !found.get(path)?.push(value!)) found.set(path, [value!]);
  if (node === body || !isFunctionNode(node))
    for (const child of childrenOf(node)) addDefinitions(child, found, body);
}

/** The functions that the top level calls, by name or on the spot, and those that they call. */
function calledAtLoad(program: Node): Set<Node> {
  const definitions = new Map<string, Node[]>();
  const called = new Set([program]);
  function visit(node: Node): void {
    if (isCall(node)) {
      const callee = calleeOf(node.callee);
      const path = pathOf(callee) ?? [];
      const method = callee.type === 'MemberExpression' ? (pathOf(callee.property)?.[0] ?? '') : '';
      // A UMD module hands its factory to a function that is called on the spot.
      const callsArguments =
        isFunctionNode(callee) || MODULE_WRAPPER.test(path[0] ?? '') || LOOP.test(method);
      const given = callsArguments
        ? node.arguments.flatMap((item) =>
            item.type === 'ObjectExpression' ? item.properties.flatMap(childrenOf) : item,
          )
        : [];
      for (const each of [callee, ...given, ...(definitions.get(path.join('.')) ?? [])]) {
        if (isFunctionNode(each)) called.add(each);
        else if ((each as Node).type.startsWith('Class'))
          for (const member of childrenOf(childrenOf(each).at(-1)!))
            if (member.type === 'MethodDefinition' && member.kind === 'constructor') called.add(member.value);
      }
    }
    for (const child of childrenOf(node)) if (!isFunctionNode(child)) visit(child);
  }
  for (const node of called) {
    addDefinitions(node, definitions);
    visit(node);
  }
  return called;
}

/** All that it names, if it cannot be parsed. */
export function variablesReadAtLoad(text: string): string[] {
  const program = parse(text, 'module') ?? parse(text);
  const called = program && calledAtLoad(program);
  function isAtLoad(at: number): boolean {
    if (!called) return true;
    const around: Node[] = [];
    for (
      let node: Node | undefined = program;
      node;
      node = childrenOf(node).find(({ range }) => range![0] <= at && at < range![1])
    )
      around.push(node);
    // Anything else is a comment or a text.
    const isCode = /^(Identifier|ObjectPattern)$/.test(around.at(-1)?.type ?? '');
    return isCode && called.has(around.findLast(isFunctionNode) ?? program);
  }
  return [...new Set(variablesNamedIn(text).flatMap(({ name, at }) => (isAtLoad(at) ? name : [])))];
}
