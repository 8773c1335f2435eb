import type { Variable as Binding } from 'eslint-scope';
import type { Identifier, Node, Program } from 'estree';
import { sha256 } from '../../text.js';
import { IMPORT_HELPERS, LOADER_NAMES } from '../compilers.js';
import { Tree } from './scoped-tree.js';
import { hashTree, isFunctionNode, nodesIn, parse, pathOf, propertyName, rootOf } from './tree.js';

/** A mention of a variable, with the properties that follow it. `declaredAt` is its offset in the script; a global has none. */
export interface Mention {
  path: string[];
  declaredAt?: number;
}

/** Some statements of a script. */
export interface Excerpt {
  hash: string;
  mentions: Mention[];
  /** The files that they read, with `null` for a path that is computed. */
  files: (string | null)[];
}

export interface Import {
  specifier: string;
  /** The export, and any properties of it. Empty for the whole module. */
  path: string[];
}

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

/** A statement that may set something up in a package, as `setDigits(3)` or `const env = configure({})` does. */
export interface Setting extends Excerpt {
  imported: Import;
  /** The path that it calls or assigns to, as the script writes it. Empty if that is not the package's own. */
  target: string[];
  /** Whether that path starts at something which the package made, rather than at the import. */
  isOnInstance: boolean;
  isAssignment?: boolean;
  at: number;
  text: string;
  isInFunction: boolean;
  isInLoop: boolean;
  /** An assignment, a name such as `setLocale`, or nothing but literals as arguments. */
  looksLikeSetter: boolean;
}

const SETTER_NAMES =
  /^(set|use|extend|config|register|init|seed|locale|default|enable|disable|load|update|add[A-Z]|define|plugin)|Default/;
/** Narrower, since the methods of an instance most often work on its own data, which is read anyway. */
const SET_UP_NAMES = /^(register|configure|setup|define|extend$|use$|plugin$|(add|set|load)[A-Z])/;
const ENDING_METHODS = /^(close|end|destroy|disconnect|dispose|quit|release|stop|terminate|unref)(Sync)?$/;
const FILE_READERS = /^(readFile(Sync)?|createReadStream)$/;

const isLoop = ({ type }: Node): boolean => /^(For\w*|While|DoWhile)Statement$/.test(type);
const isInside = (node: Node, outer: Node): boolean =>
  node.range![0] >= outer.range![0] && node.range![1] <= outer.range![1];

/** What a statement calls or assigns to. */
function actionOf(statement: Node): { node: Node; target: Node; inputs: Node[] } | undefined {
  if (statement.type !== 'ExpressionStatement') return undefined;
  const node =
    statement.expression.type === 'AwaitExpression' ? statement.expression.argument : statement.expression;
  if (node.type === 'CallExpression') return { node, target: node.callee, inputs: node.arguments };
  return node.type === 'AssignmentExpression' ? { node, target: node.left, inputs: [node.right] } : undefined;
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
    const imported = this.importOf(variable);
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
      ...this.excerptOf(makers),
      setUp: setUp.length > 0 ? this.excerptOf(setUp) : undefined,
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
    const excerpt = this.excerptOf([this.tree.program]);
    const imports = this.tree.scopes.scopes
      .flatMap(({ variables }) => variables)
      .filter((item) => this.importOf(item));
    const mentions = imports.map(({ name, identifiers }) => ({
      path: [name],
      declaredAt: identifiers[0]!.range![0],
    }));
    return { ...excerpt, mentions: [...excerpt.mentions, ...mentions] };
  }

  settings(): Setting[] {
    return nodesIn(this.tree.program).flatMap((statement): Setting[] => {
      const found = this.settingIn(statement);
      if (!found || /^(\.|node:)/.test(found.imported.specifier)) return [];
      const ancestors = this.tree.ancestorsOf(statement);
      const setting = {
        ...this.excerptOf([
          this.withConditions(statement, (node) => !isLoop(node)),
          ...this.callsOfHolder(ancestors),
        ]),
        at: statement.range![0],
        text: this.source.slice(...statement.range!).slice(0, 200),
        isInFunction: ancestors.some(isFunctionNode),
        isInLoop: ancestors.some(isLoop),
        ...found,
      };
      return found.isOnInstance && setting.isInLoop ? [] : [setting];
    });
  }

  private settingIn(
    statement: Node,
  ): Pick<Setting, 'imported' | 'target' | 'isOnInstance' | 'isAssignment' | 'looksLikeSetter'> | undefined {
    const plain = { target: [], isOnInstance: false, looksLikeSetter: true };
    if (statement.type === 'ImportDeclaration')
      return statement.specifiers.length === 0
        ? { ...plain, imported: { specifier: String(statement.source.value), path: [] } }
        : undefined;
    const isDeclaration = statement.type === 'VariableDeclarator' && statement.init;
    const action = actionOf(
      isDeclaration ? { type: 'ExpressionStatement', expression: statement.init! } : statement,
    );
    if (!action) return undefined;
    const target = pathOf(action.target) ?? [];
    const name = target.at(-1) ?? '';
    const isCall = action.node.type === 'CallExpression';
    const variable = this.tree.variableOf(rootOf(action.target));
    const imported = variable && this.importOf(variable);
    if (
      ENDING_METHODS.test(name) ||
      (isDeclaration && !/^(configure|config|setup|init|use|register\w*)$/.test(name))
    )
      return undefined;
    if (imported && !imported.specifier.startsWith('.')) {
      const isLiteral = (input: Node): boolean =>
        nodesIn(input).every((node) => !this.tree.isReference(node) && !isFunctionNode(node));
      return {
        ...plain,
        imported,
        target,
        isAssignment: !isCall,
        looksLikeSetter: !isCall || SETTER_NAMES.test(name) || action.inputs.every(isLiteral),
      };
    }
    const maker = isCall && target.length > 1 && SET_UP_NAMES.test(name) ? this.makerOf(variable) : undefined;
    if (maker) return { ...plain, imported: maker, target, isOnInstance: true };
    // The package itself is handed to a helper, as in `setUp(library)`.
    const handed =
      isCall && variable && target.length === 1
        ? action.inputs.map((input) => this.tree.variableOf(input))
        : [];
    const [library] = handed.flatMap((input) => (input && this.importOf(input)) ?? []);
    return library && { ...plain, imported: library, looksLikeSetter: SETTER_NAMES.test(name) };
  }

  /** The import that a variable's value was made by, as in `const a = new Thing()`. */
  private makerOf(variable: Binding | undefined): Import | undefined {
    const definition = variable?.defs[0];
    let made = definition?.type === 'Variable' ? definition.node.init : undefined;
    if (made?.type === 'AwaitExpression') made = made.argument;
    const root = made && rootOf(made);
    const maker = root && this.tree.variableOf(root.type === 'NewExpression' ? rootOf(root.callee) : root);
    return maker ? this.importOf(maker) : undefined;
  }

  /** The statements that call the named function around a statement. Without them, it would not run. */
  private callsOfHolder(ancestors: Node[]): Node[] {
    const holder = ancestors.findLast(
      ({ type }) => type === 'FunctionDeclaration' || type === 'VariableDeclarator',
    );
    const [variable] = holder && ancestors.some(isFunctionNode) ? this.tree.declaredBy(holder) : [];
    // Only their arguments: the function's own text may hold much else.
    return (variable?.references ?? []).flatMap(({ identifier }) => {
      const call = this.tree.parentOf(identifier as Node);
      return call?.type === 'CallExpression' && call.callee === identifier
        ? [{ type: 'ArrayExpression', elements: call.arguments, range: call.range }]
        : [];
    });
  }

  private importOf({ defs: [definition], name }: Binding): Import | undefined {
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
    const alias = init && pathOf(init) && this.tree.variableOf(rootOf(init));
    const aliased = alias && alias.name !== name ? this.importOf(alias) : undefined;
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

  /** Widens a statement to the branches and loops around it in its function, as far as `mayInclude` allows. */
  private withConditions(statement: Node, mayInclude: (node: Node) => boolean): Node {
    let widest = statement;
    for (const node of this.tree.ancestorsOf(statement)) {
      if (isFunctionNode(node) || !mayInclude(node)) break;
      if (isLoop(node) || node.type === 'IfStatement' || node.type === 'SwitchStatement') widest = node;
    }
    return widest;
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
        makers.add(this.withConditions(statement, (node) => !isInside(variable.identifiers[0]!, node)));
    }
    return [...makers];
  }

  private excerptOf(nodes: Node[]): Excerpt {
    const mentions = new Map<string, Mention>();
    const files: Excerpt['files'] = [];
    for (const outer of nodes) {
      for (const node of nodesIn(outer)) {
        if (node.type === 'CallExpression' && FILE_READERS.test(pathOf(node.callee)?.at(-1) ?? '')) {
          const [path] = node.arguments;
          files.push(path?.type === 'Literal' ? String(path.value) : null);
        }
        const declared = this.tree.variableOf(node)?.identifiers[0];
        if (!this.tree.isReference(node) || (declared && isInside(declared, outer))) continue;
        let end = node;
        for (
          let parent;
          (parent = this.tree.parentOf(end))?.type === 'MemberExpression' &&
          parent.object === end &&
          pathOf(parent);
        )
          end = parent;
        const mention = { path: pathOf(end)!, declaredAt: declared?.range![0] };
        mentions.set(JSON.stringify(mention), mention);
      }
    }
    return {
      hash: sha256(nodes.map((node) => hashTree(node)).join()).slice(0, 32),
      mentions: [...mentions.values()],
      files,
    };
  }
}
