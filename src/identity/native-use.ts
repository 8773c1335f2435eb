// Says whether a function reaches code whose reads cannot be observed, and gives the texts that may name its files.
import { readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import { attempt } from '../errors/errors.js';
import { parameterNames } from '../key/preview.js';
import { getOrCreate } from '../objects/bounded-map.js';
import { classOf, isObject, sourceOf } from '../objects/shapes.js';
import { load } from '../platform/load.js';
import { withScopeSnapshot } from './contents/variables.js';
import type { FunctionNode, Graph } from './graph/graph.js';
import { ARGUMENT, type NativeUse, UNKNOWN } from './identity.js';
import { ADDON_LOADERS, WORKER_POOLS } from './rules/libraries.js';
import type { InspectorCache } from './runtime/inspector-cache.js';
import type { InstalledPackage } from './runtime/packages.js';
import { calleeAt } from './runtime/paths.js';
import { wrappers } from './runtime/registry.js';
import { syntax } from './syntax/load.js';
import type { Piece } from './syntax/texts.js';

type Texts = ReturnType<NativeUse['texts']>;

/** Node's classes whose reads cannot be observed. `spawn` and the like are not needed here: they are seen when called. */
const NODE_CLASSES = /^(Worker|ChildProcess|DatabaseSync|StatementSync)$/;
const NODE_IMPORTS = /\(\s*['"](node:sqlite|(node:)?worker_threads)['"]/;
const PLATFORM_PACKAGE = /\b(linux|darwin|win32)-(x64|arm64)/;

const hasAddon = new WeakMap<InstalledPackage, boolean>();

/** By its manifest, since many load their addon only when it is first used. */
function declaresAddon(installed: InstalledPackage): boolean {
  return getOrCreate(hasAddon, installed, () => {
    const read = (): unknown => JSON.parse(readFileSync(join(installed.folder, 'package.json'), 'utf8'));
    const manifest = (attempt(read) ?? {}) as Record<string, object | undefined>;
    const lists = (field: string, names: RegExp): boolean =>
      Object.keys(manifest[field] ?? {}).some((name) => names.test(name));
    const isBuilt = ['gypfile', 'binary', 'napi'].some((field) => manifest[field]);
    return isBuilt || lists('dependencies', ADDON_LOADERS) || lists('optionalDependencies', PLATFORM_PACKAGE);
  });
}

const isUsers = ({ kind }: FunctionNode): boolean => kind === 'user';

function isReached({ functions, packages, watches }: Graph): boolean {
  const addons = load.loadedPaths().filter((path) => path.endsWith('.node'));
  const isNative = (installed: InstalledPackage): boolean =>
    WORKER_POOLS.test(installed.name) ||
    declaresAddon(installed) ||
    addons.some((path) => path.startsWith(installed.folder + sep));
  // A function of an addon reads as one of Node's.
  const exported = new Set(
    addons.flatMap((path) => attempt(() => Object.values<unknown>(load(path) as never)) ?? []),
  );
  const isNativeObject = (value: unknown): boolean => {
    const maker = isObject(value) && !types.isProxy(value) ? attempt(() => classOf(value)) : undefined;
    return maker !== undefined && (NODE_CLASSES.test(maker.name) || exported.has(maker));
  };
  return (
    functions.some(({ fn, kind }) =>
      kind === 'user'
        ? NODE_IMPORTS.test(sourceOf(fn))
        : exported.has(fn) || (kind === 'node' && NODE_CLASSES.test(fn.name)),
    ) ||
    [...packages].some((installed) => [...installed.withDependencies()].some(isNative)) ||
    [...watches.values()].some(({ seen }) => seen.some(isNativeObject))
  );
}

function capturedTexts({ watches }: Graph): Texts {
  return [...watches.values()].flatMap(({ watched, seen, counts, owner }) => {
    const isKeyed = watched.shape === 'keyed';
    // The whole environment is only handed on to a child.
    if (!counts || (isKeyed && owner === process.env)) return [];
    return seen.flatMap((value, at) => {
      const text =
        !types.isProxy(value) && value instanceof URL ? attempt(() => fileURLToPath(value)) : value;
      // A key, or a word in a package's object, may happen to be the name of a folder.
      const needsDot = watched.isInPackage || (isKeyed && at % 2 === 0);
      return typeof text === 'string' && (!needsDot || text.includes('.')) ? { text } : [];
    });
  });
}

/** Leaves out the cached functions that it calls, which record their own files. */
function ownFunctions({ functions }: Graph): FunctionNode[] {
  const reached = new Set([functions[0]!]);
  for (const { fn, links, number } of reached)
    for (const link of number > 0 && wrappers.has(fn) ? [] : links)
      if (typeof link === 'string' && functions[Number(link.slice(1))])
        reached.add(functions[Number(link.slice(1))]!);
  return [...reached].filter(isUsers);
}

/** Fills in the pieces of each text. `isEntry` says that the function's parameters are the call's own arguments. */
function joined(
  texts: Piece[][],
  folder: () => string,
  valueOf: (path: string[]) => unknown,
  isEntry = false,
): Texts {
  const textOf = (piece: Piece): string => {
    if (typeof piece === 'string') return piece;
    const value = Array.isArray(piece)
      ? valueOf(piece)
      : piece.is === 'folder'
        ? folder()
        : piece.is === 'argument' && isEntry && ARGUMENT;
    return typeof value === 'string' || typeof value === 'number' ? String(value) : UNKNOWN;
  };
  return texts.map((pieces) => ({ text: pieces.map(textOf).join(''), isJoined: pieces.length > 1 }));
}

/** Whether a helper is only ever called with the function's own parameters, so that no name need be guessed for it. */
function getsOnlyArguments({ label }: FunctionNode, all: FunctionNode[]): boolean {
  if (!/^\w+$/.test(label)) return false;
  const mentions = (node: FunctionNode): RegExpExecArray[] => [
    ...sourceOf(node.fn).matchAll(new RegExp(`(?<!function\\*? +)\\b${label}\\b(?:\\(([^()]*)\\))?`, 'g')),
  ];
  const [parameters, calls] = [parameterNames(all[0]!.fn), mentions(all[0]!)];
  const isDeclaredOnce = (name: string): boolean =>
    parameters.includes(name) &&
    !new RegExp(`\\b${name}\\s*(\\+?=[^=>]|of |in )|(=>[^]*|\\{[^]*)\\b${name}\\)?\\s*=>`).test(
      sourceOf(all[0]!.fn),
    );
  return (
    calls.length > 0 &&
    calls.every(([, given]) => given?.split(',').every((name) => isDeclaredOnce(name.trim()))) &&
    all.slice(1).every((node) => mentions(node).length === 0)
  );
}

function textsOf(graph: Graph, program: InspectorCache): Texts {
  const inCode = ownFunctions(graph).flatMap(({ fn, self }, index, all) =>
    joined(
      program.reader.remembered(`texts ${sourceOf(fn)}`, () => syntax().textsOf(sourceOf(fn))),
      () => dirname(program.placeInScript(fn)?.script.path ?? program.reader.scriptPath ?? ''),
      (path) => attempt(() => calleeAt(program, fn, self, path).value),
      index === 0 || getsOnlyArguments(all[index]!, all),
    ),
  );
  const inSetUp = graph.setUpTexts.flatMap(({ folder, texts }) =>
    joined(
      texts,
      () => folder,
      ([name]) => name === '__dirname' && folder,
    ),
  );
  return [...inCode, ...inSetUp, ...capturedTexts(graph)];
}

export function nativeUseOf(graph: Graph, program: InspectorCache): NativeUse {
  let texts: Texts | undefined;
  return {
    isReached: isReached(graph),
    texts: () => (texts ??= withScopeSnapshot(() => textsOf(graph, program))),
    source: () =>
      ownFunctions(graph)
        .map(({ fn }) => sourceOf(fn))
        .join('\n'),
  };
}
