import type { ScopeManager, Variable as Binding } from 'eslint-scope';
import type { Node, Program } from 'estree';
import { load } from '../../platform/load.js';
import { childrenOf, nodesIn } from './tree.js';

/** A syntax tree with each node's parent and each name's variable. */
export class Tree {
  readonly program: Program;
  readonly scopes: ScopeManager;
  private readonly parents = new Map<Node, Node>();
  private readonly variables = new Map<Node, Binding | undefined>();

  /** `isFile` gives the top level a scope of its own, as a module has. */
  constructor(program: Program, isFile = false) {
    this.program = program;
    this.scopes = (load('eslint-scope') as typeof import('eslint-scope')).analyze(program, {
      ecmaVersion: 2022,
      ignoreEval: true,
      fallback: 'iteration',
      sourceType: program.sourceType,
      nodejsScope: isFile && program.sourceType !== 'module',
    });
    for (const node of nodesIn(program)) for (const child of childrenOf(node)) this.parents.set(child, node);
    for (const scope of this.scopes.scopes) {
      for (const { identifier, resolved } of scope.references)
        this.variables.set(identifier as Node, resolved ?? undefined);
    }
  }

  parentOf(node: Node): Node | undefined {
    return this.parents.get(node);
  }

  /** From the parent up. */
  ancestorsOf(node: Node): Node[] {
    const parent = this.parents.get(node);
    return parent ? [parent, ...this.ancestorsOf(parent)] : [];
  }

  /** Whether an identifier refers to a variable, rather than naming a property or a label. */
  isReference(node: Node): boolean {
    return this.variables.has(node);
  }

  /** Nothing for a name that is declared outside the text. */
  variableOf(identifier: Node): Binding | undefined {
    return this.variables.get(identifier);
  }

  declaredBy(declaration: Node): Binding[] {
    return this.scopes.getDeclaredVariables(declaration);
  }

  isAssigned(node: Node): boolean {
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

  /** Whether nothing uses the value of an expression. */
  isDiscarded(node: Node): boolean {
    const parent = this.parents.get(node);
    switch (parent?.type) {
      case 'ExpressionStatement':
        return true;
      case 'UnaryExpression':
        return parent.operator === 'void';
      case 'SequenceExpression':
        return parent.expressions.at(-1) !== node || this.isDiscarded(parent);
      case 'LogicalExpression':
        return parent.right === node && this.isDiscarded(parent);
      case 'ConditionalExpression':
        return parent.test !== node && this.isDiscarded(parent);
      case 'ChainExpression':
        return this.isDiscarded(parent);
      case 'ForStatement':
        return parent.test !== node;
      default:
        return false;
    }
  }
}
