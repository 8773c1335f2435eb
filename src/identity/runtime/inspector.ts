import type { Runtime, Session } from 'node:inspector';
import { dirname } from 'node:path';
import { attempt } from '../../errors/errors.js';
import { postNow } from '../../platform/inspector-post.js';
import { load } from '../../platform/load.js';
import { OWN_FILE } from '../../platform/runtime.js';
import type { AnyFunction, Fields } from '../../objects/shapes.js';

export interface Scope {
  description: string;
  object: Fields;
}

/** A variable whose line has not run yet reads as `undefined` in Node 20, and throws in later versions. */
export function valueIn({ object }: Scope, name: string): unknown {
  return attempt(() => object[name]);
}

export interface Location {
  scriptId: string;
  lineNumber: number;
  columnNumber: number;
}

/** What V8 knows about a function and JavaScript does not show. */
export interface Internals {
  /** Innermost first, with the values of this moment, without the global object. */
  scopes: Scope[];
  location?: Location;
  /** For a bound function or a Proxy. */
  target?: AnyFunction;
  boundThis?: unknown;
  boundArgs?: unknown[];
  handler?: object;
}

/** A `#private` member. A getter stands as its function, with `isGetter` set. */
export interface PrivateMember {
  name: string;
  value: unknown;
  isGetter: boolean;
  isMethod?: boolean;
}

type Properties = Runtime.GetPropertiesReturnType & { privateProperties?: Runtime.PropertyDescriptor[] };
const FREE_LISTINGS = 50;
const LISTING_MS = 30;
const GROUP = 'fetchkeep';

/** Without a file name, the script counts as nobody's. */
const compile = (source: string): unknown =>
  (load('node:vm') as typeof import('node:vm')).runInThisContext(source, { filename: '' });

/** An in-process inspector session. It opens no port, and its replies are synchronous. */
export class Inspector {
  private readonly session: Session;
  /** Values cross between the protocol and JavaScript through this object. */
  private readonly bridge: { value?: unknown } = {};
  private readonly bridgeId: string | undefined;
  private readonly urls = new Map<string, string>();
  private listings = 0;
  /** How many scripts this session has compiled itself. */
  private ownScripts = 0;
  private listedAt?: string;
  private readonly sources = new Map<string, string>();

  constructor() {
    this.session = new (load('node:inspector') as typeof import('node:inspector')).Session();
    this.session.connect();
    // Under Jest, `globalThis` is not the global that the inspector evaluates in.
    const main = compile('globalThis') as Fields;
    main.__fetchkeepBridge = this.bridge;
    try {
      this.bridgeId = this.post<Runtime.EvaluateReturnType>('Runtime.evaluate', {
        expression: '__fetchkeepBridge',
      }).result.objectId;
    } finally {
      delete main.__fetchkeepBridge;
    }
    if (!this.bridgeId) throw new Error('The inspector sees another global');
    // Other runtimes have the module, but not V8's internals.
    if (Number.isNaN(this.countScripts())) throw new Error('The inspector shows no locations');
    this.session.on('Debugger.scriptParsed', ({ params }) => this.urls.set(params.scriptId, params.url));
  }

  private post<T>(method: string, parameters: object = {}): T {
    return postNow<T>(this.session, method, parameters);
  }

  private callOnBridge(functionDeclaration: string, args: Runtime.CallArgument[] = []): Runtime.RemoteObject {
    const call = { objectId: this.bridgeId, functionDeclaration, arguments: args, objectGroup: GROUP };
    return this.post<Runtime.CallFunctionOnReturnType>('Runtime.callFunctionOn', call).result;
  }

  private propertiesOf(value: object): Properties {
    this.bridge.value = value;
    const { objectId } = this.callOnBridge('function () { return this.value }');
    return this.post('Runtime.getProperties', {
      objectId,
      ownProperties: true,
      nonIndexedPropertiesOnly: true,
    });
  }

  private valuesOf(remotes: (Runtime.RemoteObject | undefined)[]): unknown[] {
    const args = remotes.map((remote) => ({
      objectId: remote?.objectId,
      value: remote?.value as unknown,
      unserializableValue: remote?.unserializableValue,
    }));
    this.callOnBridge('function (...values) { this.value = values }', args);
    const values = this.bridge.value as unknown[];
    this.bridge.value = undefined;
    this.post('Runtime.releaseObjectGroup', { objectGroup: GROUP });
    return values;
  }

  internalsOf(fn: object): Internals {
    const internal = new Map(
      this.propertiesOf(fn).internalProperties?.map(({ name, value }) => [name, value]),
    );
    const [scopes, bound, proxied, boundThis, boundArgs, handler] = this.valuesOf(
      ['Scopes', 'TargetFunction', 'Target', 'BoundThis', 'BoundArgs', 'Handler'].map((name) =>
        internal.get(`[[${name}]]`),
      ),
    );
    return {
      scopes: Array.from((scopes ?? []) as Scope[]).filter((scope) => scope.description !== 'Global'),
      location: internal.get('[[FunctionLocation]]')?.value as Internals['location'],
      target: (bound ?? proxied) as AnyFunction | undefined,
      boundThis,
      boundArgs: boundArgs === undefined ? undefined : Array.from(boundArgs as unknown[]),
      handler: handler as object | undefined,
    };
  }

  privateMembersOf(value: object): PrivateMember[] {
    const { privateProperties = [], internalProperties } = this.propertiesOf(value);
    const [methods, ...values] = this.valuesOf([
      internalProperties?.find(({ name }) => name === '[[PrivateMethods]]')?.value,
      ...privateProperties.map((property) => property.value ?? property.get),
    ]);
    return [
      ...privateProperties.map(({ name, get }, index) => ({
        name,
        value: values[index],
        isGetter: get !== undefined,
      })),
      ...Array.from((methods ?? []) as PrivateMember[], ({ name, value }) => ({
        name,
        value,
        isGetter: false,
        isMethod: true,
      })),
    ];
  }

  /** How many ES modules and evaluated texts the program has compiled, give or take a constant. V8 numbers scripts in order. */
  countScripts(): number {
    const { location } = this.internalsOf(compile(`() => ${++this.ownScripts}`) as object);
    const { moduleLoadList = [] } = process as { moduleLoadList?: string[] };
    const builtIn = moduleLoadList.filter((line) => line.startsWith('NativeModule')).length;
    const required = load.loadedPaths().filter((path) => !/\.(json|node)$/.test(path)).length;
    return Number(location?.scriptId) - this.ownScripts - builtIn - required;
  }

  /** Changes whenever a script of the user's may have been loaded. */
  private progress(count = this.countScripts()): string {
    const own = OWN_FILE && dirname(OWN_FILE);
    return `${count} ${load.loadedPaths().filter((path) => !path.includes('node_modules') && dirname(path) !== own).length}`;
  }

  /** Says whether the list has all scripts of the user's, after listing them again if it may not. */
  bringUpToDate(): boolean {
    if (this.listedAt === this.progress()) return true;
    if (this.listings++ >= FREE_LISTINGS) return false;
    this.list(this.isOutsidePackages);
    return true;
  }

  /** Slow, at tens of milliseconds: only the debugger knows the scripts. */
  private withDebugger<T>(work: () => T): T {
    this.post('Debugger.enable', { maxScriptsCacheSize: 0 });
    try {
      return work();
    } finally {
      this.post('Debugger.disable');
    }
  }

  /** The texts of the scripts that `isWanted` picks. They are fetched together with the list, to start the debugger once. */
  private list(isWanted: (scriptId: string) => boolean): void {
    const before = this.countScripts();
    this.withDebugger(() => {
      for (const [scriptId] of this.urls) {
        if (this.sources.has(scriptId) || !isWanted(scriptId)) continue;
        const reply = attempt(() =>
          this.post<{ scriptSource: string }>('Debugger.getScriptSource', { scriptId }),
        );
        this.sources.set(scriptId, reply?.scriptSource ?? '');
      }
    });
    // After the debugger, V8 compiles the session's functions anew. The first count makes it do so.
    this.countScripts();
    const extra = this.countScripts() - before;
    this.ownScripts += extra;
    this.listedAt = this.progress(before);
  }

  private isOutsidePackages = (scriptId: string): boolean =>
    /^(?!node:|ext:|.*node_modules.*)./.test(this.urls.get(scriptId)!);

  get hasListed(): boolean {
    return this.urls.size > 0;
  }

  urlOf(scriptId: string): string {
    if (!this.urls.has(scriptId)) this.list(this.isOutsidePackages);
    if (!this.urls.has(scriptId)) this.urls.set(scriptId, '');
    return this.urls.get(scriptId)!;
  }

  /** Looks for new scripts. After the first few times, only if that takes less than `budgetMs`. */
  listAgain(budgetMs: number): void {
    if (this.listings++ >= FREE_LISTINGS && budgetMs < LISTING_MS) return;
    this.list(() => false);
  }

  /** The scripts that were loaded when the debugger last ran. */
  scriptIds(): string[] {
    if (this.urls.size === 0) this.list(this.isOutsidePackages);
    return [...this.urls.keys()];
  }

  sourcesOf(scriptIds: string[]): string[] {
    if (!scriptIds.every((id) => this.sources.has(id)))
      this.list((id) => scriptIds.includes(id) || this.isOutsidePackages(id));
    return scriptIds.map((id) => this.sources.get(id) ?? '');
  }
}

let shared: Inspector | null | undefined;

/** Nothing where the runtime has no inspector, or forbids it. */
export function openInspector(): Inspector | undefined {
  if (shared === undefined) {
    shared = attempt(() => new Inspector()) ?? null;
  }
  return shared ?? undefined;
}
