import type { ExpressionStatement, Node, Program } from 'estree';
import { attempt } from '../../errors.js';
import { load } from '../../load.js';
import { sha256 } from '../../text.js';
import { type Reference, ReferenceReader } from './references.js';
import { childrenOf, hashTree, parse } from './tree.js';

/** All that the text of one function says. It holds names, but no values. */
export interface Analysis {
  hash: string;
  isArrow: boolean;
  references: Reference[];
  /** The names of the methods that it calls, on anything. */
  called: string[];
  /** The paths that it passes to `import()` or `require()`. */
  imports: string[];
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

function analyzeTree(program: Program, root: Node): Analysis {
  const scopes = (load('eslint-scope') as typeof import('eslint-scope')).analyze(program, {
    ecmaVersion: 2022,
    ignoreEval: true,
    fallback: 'iteration',
  });
  const free = new Set<Node>();
  const parameters = new Set<Node>();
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
    if (resolved?.defs[0]?.type === 'Parameter') parameters.add(identifier as Node);
    // The function's own name leads outside its text too: it may hold properties, or be the cached wrapper.
    if (!resolved || (resolved.defs[0]?.node === root && resolved.defs[0].type !== 'Parameter'))
      free.add(identifier as Node);
    else if (numbers.has(resolved)) aliases.set(identifier as Node, numbers.get(resolved)!);
  }
  const { references, called, imports } = new ReferenceReader(root, free, parameters);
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
