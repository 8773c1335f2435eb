import type { Variable as Binding } from 'eslint-scope';
import type { Identifier, Node, Program } from 'estree';
import {
  actionOf,
  ENDING_METHODS,
  type Excerpt,
  excerptOf,
  isInside,
  isLoop,
  withConditions,
} from './excerpt.js';
import { type Import, importOf } from './imports.js';
import { Tree } from './scoped-tree.js';
import { type Setting, settingsIn } from './setting-statements.js';
import { isFunctionNode, nodesIn, parse, pathOf, rootOf } from './tree.js';

/** Where a variable's value comes from. */
export interface Declaration extends Excerpt {
  declaredAt: number;
  /** Where the declaration ends. */
  end: number;
  /** Whether it may get another value after its first. */
  isReassigned: boolean;
  /** A parameter or a loop variable: its value is not in the text. */
  isGiven: boolean;
  imported?: Import;
  /** Only the statements that call its methods for their effect, if there are any. */
  setUp?: Excerpt;
}

/** Answers questions about the text of a whole script. */
export class ScriptReader {
  private readonly tree: Tree;
  private readonly source: string;

  /** Throws if the text cannot be parsed. */
  constructor(source: string) {
    this.source = source;
    this.tree = new Tree((parse(source, 'module') ?? parse(source)) as Program, true);
  }

  /** The variable that `name` means at an offset. */
  declarationOf(name: string, offset: number): Declaration | null {
    const holders = this.tree.scopes.scopes.filter(
      ({ block, set }) =>
        set.has(name) &&
        (block.type === 'Program' || (block.range![0] <= offset && offset < block.range![1])),
    );
    const variable = holders.at(-1)?.set.get(name);
    const declared = variable?.identifiers[0];
    if (!variable || !declared) return null;
    const imported = importOf(this.tree, variable);
    const makers = imported ? [] : this.makersOf(variable);
    // A task that is handed to a queue sets nothing up.
    const isSetUp = (node: Node): boolean =>
      actionOf(node)?.node.type === 'CallExpression' &&
      !isFunctionNode(actionOf(node)!.inputs[0]) &&
      this.tree.variableOf(rootOf(actionOf(node)!.target)) === variable;
    const setUp = makers.filter(
      (maker) =>
        !isFunctionNode(maker) && maker.type !== 'VariableDeclarator' && nodesIn(maker).some(isSetUp),
    );
    return {
      ...excerptOf(this.tree, makers),
      setUp: setUp.length > 0 ? excerptOf(this.tree, setUp) : undefined,
      declaredAt: declared.range![0],
      end: (variable.defs[0]!.node as Node).range![1],
      isReassigned: this.isReassigned(variable),
      isGiven: variable.defs.some(
        ({ type, parent }) =>
          type === 'Parameter' ||
          type === 'CatchClause' ||
          (!!parent && isLoop(this.tree.parentOf(parent) ?? parent)),
      ),
      imported,
    };
  }

  /** The local name of an export, or the import that it passes on. Nothing if the text does not show it. */
  exportOf(name: string): { local: string } | Import | null {
    const nameOf = (node: Node): string =>
      node.type === 'Literal' ? String(node.value) : (node as Identifier).name;
    for (const node of this.tree.program.body) {
      if (
        node.type === 'ExportDefaultDeclaration' &&
        name === 'default' &&
        node.declaration.type === 'Identifier'
      )
        return { local: node.declaration.name };
      if (node.type !== 'ExportNamedDeclaration') continue;
      const local = node.specifiers.find(({ exported }) => nameOf(exported) === name)?.local;
      if (local)
        return node.source
          ? { specifier: String(node.source.value), path: [nameOf(local)] }
          : { local: nameOf(local) };
    }
    return this.declarationOf(name, -1) && { local: name };
  }

  /** All of the script that runs when it is loaded. */
  whole(): Excerpt {
    const excerpt = excerptOf(this.tree, [this.tree.program]);
    const imports = this.tree.scopes.scopes
      .flatMap(({ variables }) => variables)
      .filter((item) => importOf(this.tree, item));
    const mentions = imports.map(({ name, identifiers }) => ({
      path: [name],
      declaredAt: identifiers[0]!.range![0],
    }));
    const nameless = { ...excerpt.nameless, mentions: [...excerpt.nameless.mentions, ...mentions] };
    return { ...excerpt, mentions: [...excerpt.mentions, ...mentions], nameless };
  }

  settings(): Setting[] {
    return settingsIn(this.tree, this.source);
  }

  private isReassigned({ defs, references }: Binding): boolean {
    // A `var` in a loop is one variable, which each round initialises again.
    const isRepeatedVar = defs.some(
      ({ parent }) =>
        parent?.type === 'VariableDeclaration' &&
        parent.kind === 'var' &&
        this.tree.ancestorsOf(parent).some(isLoop),
    );
    return (
      defs.length > 1 ||
      isRepeatedVar ||
      /\beval\(/.test(this.source) ||
      references.some((reference) => reference.isWrite() && !reference.init)
    );
  }

  /** The declaration of a variable, and the statements that assign to it or configure it. */
  private makersOf(variable: Binding): Node[] {
    const declarations = variable.defs.flatMap(({ type, node }) =>
      type === 'Parameter' || type === 'CatchClause' ? [] : [node as Node],
    );
    const hasValue = variable.defs.some(
      (item) => item.type === 'Variable' && item.node.init && item.node.init.type !== 'Literal',
    );
    const makers = new Set(declarations);
    for (const reference of variable.references) {
      const identifier = reference.identifier as Node;
      const statement = this.tree
        .ancestorsOf(identifier)
        .find(({ type }) => /(Statement|Declaration)$/.test(type));
      const action = statement && actionOf(statement);
      const isBesideDeclaration = reference.from.variableScope === variable.scope.variableScope;
      const isAssignment = reference.isWrite() && !reference.init && (isBesideDeclaration || !hasValue);
      const name = action && pathOf(action.target);
      const isSetUp =
        action &&
        isBesideDeclaration &&
        (rootOf(action.target) === identifier || action.inputs.includes(identifier)) &&
        name?.[0] !== 'console' &&
        !ENDING_METHODS.test(name?.at(-1) ?? '');
      if (statement && (isAssignment || isSetUp))
        makers.add(withConditions(this.tree, statement, (node) => !isInside(variable.identifiers[0]!, node)));
    }
    return [...makers];
  }
}
