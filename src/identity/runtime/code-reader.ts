import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { Memo } from '../../disk/memo.js';
import { unobserved, untwin } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import { load } from '../../platform/load.js';
import { IS_DENO } from '../../platform/runtime.js';
import { type AnyFunction, sourceOf } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import type { FileRef } from '../../values/file.js';
import type { Serializers } from '../../values/serializers.js';
import { type Internals, isBuiltInUrl, openInspector } from './inspector.js';
import { Scripts } from './scripts.js';
import type { Analysis } from '../syntax/analyze.js';
import { syntax } from '../syntax/load.js';
import type { Harmless } from '../syntax/logging.js';

export type Origin = 'user' | 'package' | 'node';
/** A package's function is `made` if it comes from a factory, and so may hold settings. */
export type ForeignKind = 'node' | 'static' | 'made';

const packageOf = (url: string): string | undefined =>
  /.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/
    .exec(url)?.[0]
    .replace(/^.*node_modules./, '')
    .replace('\\', '/');

let builtIns = { listed: 0, modules: [] as object[] };

let loadedInDeno: string[] | undefined;

/** Deno keeps no list of its modules, but each is a script. */
function loadedModules(): string[] {
  if (!IS_DENO) return (process as { moduleLoadList?: string[] }).moduleLoadList ?? [];
  const inspector = openInspector();
  const urls = (): string[] => inspector?.scriptIds().map((id) => inspector.urlOf(id)) ?? [];
  // To require one such as `node:_stream_duplex` would print that it is deprecated.
  return (loadedInDeno ??= urls().filter((url) => /^node:[^_]/.test(url)));
}

/** Whether a module of Node's that is already loaded is, or exports, this value. Far quicker than asking the debugger. */
export function isBuiltIn(value: object): boolean {
  // Every module has a function among its exports. Plain data is ruled out before the list is made.
  if (
    typeof value !== 'function' &&
    !Object.keys(value)
      .slice(0, 50)
      .some((key) => typeof Object.getOwnPropertyDescriptor(value, key)?.value === 'function')
  )
    return false;
  const moduleLoadList = loadedModules();
  if (builtIns.listed !== moduleLoadList.length) {
    const ids = moduleLoadList
      .map((line) => line.replace('NativeModule ', 'node:'))
      .filter((id) => isBuiltin(id));
    builtIns = { listed: moduleLoadList.length, modules: ids.map((id) => load(id) as object) };
  }
  const name = typeof value === 'function' ? value.name : '';
  return builtIns.modules.some(
    (exports) =>
      exports === value || untwin(Object.getOwnPropertyDescriptor(exports, name)?.value) === untwin(value),
  );
}

/** Reads functions: whose they are, and what their text says. The parser and the debugger run only for new text. */
export class CodeReader {
  readonly inspector = openInspector();
  readonly scripts: Scripts | undefined;
  readonly scriptPath: string | undefined;
  readonly nameOf: (file: FileRef) => string;
  readonly scriptFolder: string;
  readonly serializers: Serializers | undefined;
  private readonly analyses: Memo<Analysis | Origin | ForeignKind>;
  private readonly home: string | undefined;

  /** `scriptPath` is the file that wraps: if it lies in an installed package, that package is the user's code. */
  constructor(
    dir: string,
    scriptPath: string | undefined,
    nameOf: (file: FileRef) => string,
    serializers?: Serializers,
  ) {
    this.serializers = serializers;
    this.scriptFolder = dirname(scriptPath ?? dir);
    // Count the number up whenever `analyze` comes to say something else about the same text.
    this.analyses = Memo.open(dir, 'code-2', 4000);
    this.scripts = this.inspector && new Scripts(this.inspector, dir, scriptPath);
    this.scriptPath = scriptPath;
    this.nameOf = nameOf;
    this.home = packageOf(scriptPath ?? '');
  }

  private remembered<T extends Analysis | ForeignKind>(question: string, find: () => T): T {
    const id = sha256(question).slice(0, 32);
    if (this.analyses.get(id) === undefined) this.analyses.set(id, find());
    return this.analyses.get(id) as T;
  }

  analysisOf(source: string, harmless?: Harmless): Analysis {
    return this.remembered(`${JSON.stringify(harmless)} ${source}`, () => syntax().analyze(source, harmless));
  }

  foreignKindOf(source: string, find: () => ForeignKind): ForeignKind {
    return this.remembered(`kind ${source}`, find);
  }

  isFromPackage(fn: AnyFunction): boolean {
    const { inspector } = this;
    return (
      inspector !== undefined && unobserved(() => this.originOf(fn, inspector.internalsOf(fn))) === 'package'
    );
  }

  originOf(fn: AnyFunction, { location }: Internals): Origin {
    if (!location) return isBuiltIn(fn) ? 'node' : 'user';
    const id = sha256(`${location.lineNumber}:${location.columnNumber} ${sourceOf(fn)}`).slice(0, 32);
    const known = this.analyses.get(id);
    if (known === 'user' || known === 'node') return known;
    if (isBuiltIn(fn)) return 'node';
    const url = attempt(() => this.scripts?.locate(fn, location, id)) ?? '';
    const owner = packageOf(url);
    // `package` is not remembered: the same text may since have been copied into the project, to be edited.
    if (owner !== undefined) return owner === this.home ? 'user' : 'package';
    const origin = isBuiltInUrl(url) ? 'node' : 'user';
    this.analyses.set(id, origin);
    return origin;
  }
}
