import type { ExpressionStatement, Node, Program } from 'estree';
import { attempt } from '../../errors/errors.js';
import { sha256, wordsOf } from '../../text/text.js';
import { AccessReader, type Change } from './accesses.js';
import { type Harmless, withoutHarmless } from './harmless.js';
import { asPossibleLog, counterOf, type PossibleLog } from './logging.js';
import { type Nameless, namelessOf } from './names.js';
import { callsIfPure } from './purity.js';
import { type Reference, ReferenceReader } from './references.js';
import { Tree } from './scoped-tree.js';
import { type Piece, textsIn } from './texts.js';
import { isPause, optionsIn, type PossibleOption, swallowsErrors } from './travel.js';
import { childrenOf, hashTree, isCall, isFunctionNode, nodesIn, parse, pathOf } from './tree.js';

/** All that the text of one function says. It holds names, but no values. */
export interface Analysis {
  hash: string;
  nameless: Nameless;
  isArrow: boolean;
  references: Reference[];
  /** The names of the methods that it calls, on anything. */
  called: string[];
  /** The paths that it passes to `import()` or `require()`. */
  imports: string[];
  /** The same for packages. */
  packages: string[];
  /** The scripts that it names, if it starts a worker or a child process. */
  started: string[];
  possibleLogs: PossibleLog[];
  possibleOptions: PossibleOption[];
  /** The free paths that it counts up or down by one. */
  counters: string[][];
  /** Whether it has a pause or a `try`, which may be a retry. */
  mayWait: boolean;
  swallowsErrors: boolean;
  /** Whether its body does nothing at all. */
  isEmpty: boolean;
  /** Set if it has no effect, provided that these functions have none. */
  pureIf?: string[][];
  /** How it changes each of its arguments. */
  argumentChanges: (Change | null)[];
  /** Whether it hands an argument to other code, which may change it. */
  passesArguments: boolean;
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

/** Numbers the local variables, since compilers rename one when unrelated code takes its name. */
function numberLocals({ scopes }: Tree): Map<Node, string> {
  const aliases = new Map<Node, string>();
  let count = 0;
  for (const { defs, identifiers, references } of scopes.scopes.flatMap((scope) => scope.variables)) {
    // A function or a class shows its name in `name`, so that counts.
    if (
      defs.length === 0 ||
      !defs.every(({ type }) => ['Variable', 'Parameter', 'CatchClause'].includes(type))
    )
      continue;
    const alias = `local ${count++}`;
    for (const node of [...identifiers, ...references.map(({ identifier }) => identifier as Node)])
      aliases.set(node, alias);
  }
  return aliases;
}

function scriptsStartedBy(root: Node): string[] {
  const nodes = nodesIn(root);
  const starts = (node: Node): boolean =>
    isCall(node) && /^(Worker|Piscina|fork|spawn|exec)/.test(pathOf(node.callee)?.at(-1) ?? '');
  const texts = nodes.some(starts)
    ? nodes.flatMap((node) =>
        node.type === 'Literal' && typeof node.value === 'string' ? node.value.split(' ') : [],
      )
    : [];
  return texts.filter((text) => /\.[cm]?[jt]s$/.test(text));
}

function analyzeTree(tree: Tree, root: Node): Analysis {
  const accesses = new AccessReader(tree);
  const { references, called, imports, packages } = new ReferenceReader(tree, root, accesses);
  const parameters = isFunctionNode(root)
    ? tree.declaredBy(root).filter(({ defs }) => defs[0]?.type === 'Parameter')
    : [];
  const declaredIn = (pattern: Node): typeof parameters =>
    parameters.filter(({ identifiers }) => nodesIn(pattern).includes(identifiers[0]!));
  const [nodes, locals] = [nodesIn(root), numberLocals(tree)];
  function possibleLogAt(node: Node): PossibleLog | undefined {
    const parent = tree.parentOf(node);
    const isAwaited = parent?.type === 'AwaitExpression' && tree.isDiscarded(parent);
    const isReturned =
      (parent?.type === 'ChainExpression' ? tree.parentOf(parent) : parent)?.type === 'ReturnStatement';
    const log = (isAwaited || tree.isDiscarded(node) || isReturned) && asPossibleLog(tree, node);
    return log ? { ...log, isAwaited, isReturned } : undefined;
  }
  return {
    hash: hashTree(root, locals),
    nameless: namelessOf(tree, root, locals),
    isArrow: root.type === 'ArrowFunctionExpression',
    references: [...references.values()],
    called: [...called],
    imports: [...imports],
    packages: [...packages],
    started: scriptsStartedBy(root),
    possibleLogs: nodes.flatMap((node) => possibleLogAt(node) ?? []),
    possibleOptions: [...optionsIn(tree)].map(([option]) => option),
    counters: nodes.map((node) => counterOf(tree, node)).filter((path) => path !== undefined),
    mayWait: nodes.some((node) => node.type === 'TryStatement' || isPause(node)),
    swallowsErrors: swallowsErrors(tree, root),
    isEmpty: isFunctionNode(root) && childrenOf(root.body).length === 0,
    pureIf: callsIfPure(root),
    argumentChanges: (isFunctionNode(root) ? root.params : []).map(
      (pattern) =>
        declaredIn(pattern)
          .map((variable) => accesses.changeOfVariable(variable))
          .find(Boolean) ?? null,
    ),
    passesArguments: parameters.some(({ references }) =>
      references.some(({ identifier }) => tree.parentOf(identifier as Node)?.type !== 'MemberExpression'),
    ),
  };
}

/** The texts in a function. Nothing if its syntax is newer than the parser. */
export function textsOf(source: string): Piece[][] {
  const parsed = parseFunction(source);
  return (parsed && attempt(() => textsIn(new Tree(parsed.program), [parsed.root], parsed.root))) ?? [];
}

/** With `harmless`, the analysis is that of the function without those parts. Otherwise it is of the text as written. */
export function analyze(source: string, harmless?: Harmless): Analysis {
  const parsed = parseFunction(source);
  const analysis =
    parsed &&
    attempt(() => {
      const tree = new Tree(parsed.program);
      return analyzeTree(harmless ? withoutHarmless(tree, harmless) : tree, parsed.root);
    });
  if (analysis) return analysis;
  // Syntax newer than the parser: every character counts, and every word may be a captured name.
  const hash = sha256(source).slice(0, 32);
  return {
    hash,
    nameless: { hash, names: [], passed: [] },
    isArrow: false,
    references: [...wordsOf(source)].map((word) => ({ path: [word], use: 'read', role: 'data' })),
    called: [],
    imports: [],
    packages: [],
    started: [],
    possibleLogs: [],
    possibleOptions: [],
    counters: [],
    mayWait: false,
    swallowsErrors: true,
    isEmpty: false,
    argumentChanges: [],
    passesArguments: true,
  };
}
