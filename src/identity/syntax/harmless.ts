// Takes out of a function's tree what cannot change its result: log lines, their counters, pauses and retries.
import type { BlockStatement, Expression, Node, Statement } from 'estree';
import { COVERAGE_FUNCTION } from './compilers.js';
import { asPossibleLog, counterOf, countsIn } from './logging.js';
import { callsIfPure } from './purity.js';
import { Tree } from './scoped-tree.js';
import { isPause, optionsIn, type PossibleOption, retriedBy } from './travel.js';
import { childrenOf, isFunctionNode, propertyName, rootOf } from './tree.js';

/** What the running program has shown about the paths in a function's text, each joined by dots. */
export interface Harmless {
  /** A call of it, or an assignment to it, only logs. */
  loggers: string[];
  /** Of those, the ones that may give a result, so that a call whose value is returned stays. */
  valued?: string[];
  /** A call of it has no effect. */
  pure: string[];
  /** Nothing but log lines reads it. If this is set at all, a log line may count something up. */
  counters?: string[];
  /** A call of it with one argument only waits. If this is set at all, other pauses and retries go too. */
  pauses?: string[];
  /** These only say how a request travels. */
  options?: PossibleOption[];
}

const block = (body: Statement[]): BlockStatement => ({ type: 'BlockStatement', body, range: [0, 0] });
const statementOf = (expression: Expression): Statement => ({
  type: 'ExpressionStatement',
  expression,
  range: expression.range,
});
const isEmpty = (node: Node | null | undefined): boolean =>
  node?.type === 'BlockStatement' && node.body.length === 0;
const isForEach = (node: Node | undefined): boolean =>
  node?.type === 'CallExpression' &&
  node.callee.type === 'MemberExpression' &&
  propertyName(node.callee) === 'forEach';

/**
 * Takes the logging out of a tree, with all that only serves it: a branch or a loop around it, a local variable that
 * only it reads. Braces are made uniform, since a log line often brings a pair with it.
 */
class Remover {
  hasRemoved = false;
  private readonly tree: Tree;
  private readonly harmless: Harmless;

  constructor(tree: Tree, harmless: Harmless) {
    this.tree = tree;
    this.harmless = harmless;
  }

  private isPure(node: Node | null | undefined, allowed?: Node[]): boolean {
    return (
      !node ||
      (callsIfPure(node, allowed)?.every((path) => this.harmless.pure.includes(path.join('.'))) ?? false)
    );
  }

  private isLog(node: Node, mayCount = false): boolean {
    const root = rootOf(node.type === 'UpdateExpression' ? node.argument : node);
    if (root.type === 'Identifier' && COVERAGE_FUNCTION.test(root.name)) return true;
    const log = asPossibleLog(this.tree, node.type === 'ChainExpression' ? node.expression : node);
    const { loggers, pure, pauses } = this.harmless;
    if (pauses && isPause(node)) return true;
    const targets =
      node.type === 'CallExpression' && node.arguments.length < 2 ? [...loggers, ...(pauses ?? [])] : loggers;
    return (
      log !== undefined &&
      (mayCount || !log.counts) &&
      targets.includes(log.target.join('.')) &&
      log.calls.every((path) => pure.includes(path.join('.')))
    );
  }

  /** Whether the body of an arrow function, which is also its value, only logs. */
  private returnsLog(arrow: Node, body: Expression): boolean {
    const { counters, valued } = this.harmless;
    const call = body.type === 'ChainExpression' ? body.expression : body;
    const isValued = valued?.includes(asPossibleLog(this.tree, call)?.target.join('.') ?? '');
    return (!isValued || isForEach(this.tree.parentOf(arrow))) && this.isLog(body, counters !== undefined);
  }

  /** A local variable that nothing reads, and that only plain statements without other effects write to. */
  private isUnread(identifier: Node, declaration?: Node): boolean {
    const variable = declaration ? this.tree.declaredBy(declaration)[0] : this.tree.variableOf(identifier);
    if (identifier.type !== 'Identifier' || variable?.defs[0]?.type !== 'Variable') return false;
    return variable.references.every((reference) => {
      const write = this.tree.parentOf(reference.identifier as Node)!;
      if (write.type === 'VariableDeclarator')
        return reference.isWrite() && write.id.type === 'Identifier' && this.isPure(write.init);
      if (!reference.isWrite() || this.tree.parentOf(write)?.type !== 'ExpressionStatement') return false;
      return (
        write.type === 'UpdateExpression' ||
        (write.type === 'AssignmentExpression' && this.isPure(write.right))
      );
    });
  }

  /** For an expression whose value is not used. */
  private isNeedless(node: Expression): boolean {
    const { counters, pauses } = this.harmless;
    if (this.isLog(node) || counters?.includes(counterOf(this.tree, node)?.join('.') ?? '')) return true;
    switch (node.type) {
      case 'AwaitExpression':
        return pauses !== undefined && this.isLog(node.argument);
      case 'LogicalExpression':
        return this.isPure(node.left) && this.isNeedless(node.right);
      case 'UpdateExpression':
        return this.isUnread(node.argument);
      case 'AssignmentExpression':
        return this.isUnread(node.left);
      case 'CallExpression': {
        const [callback] = node.arguments;
        return (
          isForEach(node) && this.isPure(node.callee) && isFunctionNode(callback) && isEmpty(callback.body)
        );
      }
      default:
        return false;
    }
  }

  private isNeeded(node: Statement): boolean {
    switch (node.type) {
      case 'ExpressionStatement':
        return !this.isNeedless(node.expression);
      case 'VariableDeclaration':
        return (
          !/^(const|let|var)$/.test(node.kind) ||
          !node.declarations.every((item) => this.isUnread(item.id, item))
        );
      case 'IfStatement':
        return !(isEmpty(node.consequent) && !node.alternate && this.isPure(node.test));
      case 'ForOfStatement':
        return node.await || !(isEmpty(node.body) && this.isPure(node.right));
      default:
        return !isEmpty(node);
    }
  }

  /** Cleans the children first, so that a statement can tell whether anything is left inside it. */
  clean(node: Node): void {
    const fields = node as unknown as Record<string, Node | null>;
    if (node.type === 'ArrowFunctionExpression' && node.body.type !== 'BlockStatement') {
      const { body } = node;
      const isLog = this.returnsLog(node, body);
      node.body = block([
        isLog ? statementOf(body) : { type: 'ReturnStatement', argument: body, range: body.range },
      ]);
      node.expression = false;
    }
    for (const field of /^(If|For\w*|While|DoWhile)Statement$/.test(node.type)
      ? ['consequent', 'alternate', 'body']
      : []) {
      if (fields[field] && fields[field].type !== 'BlockStatement')
        fields[field] = block([fields[field] as Statement]);
    }
    childrenOf(node).forEach((child) => this.clean(child));

    if (node.type === 'BlockStatement') node.body = this.keepNeeded(node.body);
    if (this.harmless.pauses && isFunctionNode(node) && node.body.type === 'BlockStatement') {
      const last = node.body.body.at(-1);
      if (last?.type === 'ReturnStatement' && isPause(last.argument)) node.body.body.pop();
    }
    if (node.type === 'SwitchCase') node.consequent = this.keepNeeded(node.consequent);
    if (node.type === 'IfStatement' && isEmpty(node.alternate)) node.alternate = null;
    if (
      node.type === 'CatchClause' &&
      this.tree.declaredBy(node).every(({ references }) => references.length === 0)
    )
      node.param = null;
    if (node.type === 'SequenceExpression') {
      node.expressions = node.expressions.filter(
        (item, index, all) => index === all.length - 1 || !this.isLog(item),
      );
      if (node.expressions.length === 1) becomes(node, node.expressions[0]!);
    }
  }

  /** Of a statement that only logs and counts, the counts. */
  private countsOf(node: Statement): Statement[] | undefined {
    const isEmptyIf = node.type === 'IfStatement' && isEmpty(node.consequent) && !node.alternate;
    const logging = isEmptyIf ? node.test : node.type === 'ExpressionStatement' && node.expression;
    const counts = logging && this.harmless.counters ? countsIn(logging) : [];
    const isOnlyThat =
      logging && counts.length > 0 && (isEmptyIf ? this.isPure(logging, counts) : this.isLog(logging, true));
    return isOnlyThat ? counts.map((count) => statementOf(count as Expression)) : undefined;
  }

  private keepNeeded(statements: Statement[]): Statement[] {
    const kept = statements.flatMap((statement, index) => {
      if (statement.type === 'EmptyStatement' || !this.isNeeded(statement)) return [];
      const retried = this.harmless.pauses && retriedBy(this.tree, statement, statements[index + 1]);
      return retried ?? this.countsOf(statement) ?? statement;
    });
    this.hasRemoved ||=
      kept.length !== statements.length || kept.some((item, index) => item !== statements[index]);
    return kept;
  }
}

function becomes(node: Node, replacement: Node): void {
  for (const key of Object.keys(node)) Reflect.deleteProperty(node, key);
  Object.assign(node, replacement);
}

/** Changes the tree's program in place, and gives its new scopes. One removal may leave a variable unread, hence the rounds. */
export function withoutHarmless(tree: Tree, harmless: Harmless): Tree {
  const options = harmless.options?.map((option) => JSON.stringify(option));
  for (const [option, remove] of options ? [...optionsIn(tree)] : [])
    if (options!.includes(JSON.stringify(option))) remove();
  for (let round = 1; ; round++) {
    const remover = new Remover(tree, harmless);
    remover.clean(tree.program);
    tree = new Tree(tree.program);
    if (!remover.hasRemoved && round > 1) return tree;
  }
}
