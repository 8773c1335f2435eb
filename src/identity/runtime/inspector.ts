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
/** After this many listings, the debugger stays on and reports each new script. */
const MOST_LISTINGS = 10;
const GROUP = 'fetchkeep';

/** Without a file name, the script counts as nobody's. */
const compile = (source: string): unknown =>
  (load('node:vm') as typeof import('node:vm')).runInThisContext(source, { filename: '' });

/** Whether V8 may be counting which code runs: for Node itself, or for a tool that has loaded the inspector before us. */
function mayMeasureCoverage(): boolean {
  const { env, execArgv, moduleLoadList = [] } = process as NodeJS.Process & { moduleLoadList?: string[] };
  return (
    Boolean(attempt(() => env.NODE_V8_COVERAGE)) ||
    execArgv.includes('--experimental-test-coverage') ||
    moduleLoadList.includes('NativeModule inspector')
  );
}

/** An in-process inspector session. It opens no port, and its replies are synchronous. */
export class Inspector {
  private readonly session: Session;
  /** Values cross between the protocol and JavaScript through this object. */
  private readonly bridge: { value?: unknown } = {};
  private readonly bridgeId: string | undefined;
  private readonly urls = new Map<string, string>();
  /** When its last debugger is turned off, V8 drops the counters of coverage, and then reports whole functions as run. */
  private listingsLeft = mayMeasureCoverage() ? 0 : MOST_LISTINGS;
  private isDebugging = false;
  private isAsking = false;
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
    this.session.on('Debugger.scriptParsed', ({ params: { scriptId, url } }) => {
      // While the debugger is on, V8 compiles each request of this session anew.
      if (this.isAsking) this.ownScripts++;
      else if (url !== '') this.urls.set(scriptId, url);
    });
  }

  private post<T>(method: string, parameters: object = {}): T {
    return postNow<T>(this.session, method, parameters);
  }

  private callOnBridge(functionDeclaration: string, args: Runtime.CallArgument[] = []): Runtime.RemoteObject {
    const call = { objectId: this.bridgeId, functionDeclaration, arguments: args, objectGroup: GROUP };
    this.isAsking = true;
    try {
      return this.post<Runtime.CallFunctionOnReturnType>('Runtime.callFunctionOn', call).result;
    } finally {
      this.isAsking = false;
    }
  }

  private idOf(value: object): string | undefined {
    this.bridge.value = value;
    return this.callOnBridge('function () { return this.value }').objectId;
  }

  private propertiesOf(value: object): Properties {
    return this.post('Runtime.getProperties', {
      objectId: this.idOf(value),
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

  /** The live objects that inherit from a prototype. Slow: V8 collects all garbage first. */
  heirsOf(prototype: object): object[] {
    const { objects } = this.post<Runtime.QueryObjectsReturnType>('Runtime.queryObjects', {
      prototypeObjectId: this.idOf(prototype),
      objectGroup: GROUP,
    });
    return Array.from(this.valuesOf([objects])[0] as object[]);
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

  /** Lists the scripts again if there may be new ones. */
  bringUpToDate(): void {
    if (!this.isDebugging && this.listedAt !== this.progress()) this.list(this.isOutsidePackages);
  }

  /**
   * Only the debugger knows the scripts, and it takes tens of milliseconds to start. So the texts of those that
   * `isWanted` picks are fetched together with the list.
   */
  private list(isWanted: (scriptId: string) => boolean): void {
    const before = this.countScripts();
    if (!this.isDebugging) this.post('Debugger.enable', { maxScriptsCacheSize: 0 });
    for (const [scriptId] of this.urls) {
      if (this.sources.has(scriptId) || !isWanted(scriptId)) continue;
      const reply = attempt(() =>
        this.post<{ scriptSource: string }>('Debugger.getScriptSource', { scriptId }),
      );
      this.sources.set(scriptId, reply?.scriptSource ?? '');
    }
    this.isDebugging = this.listingsLeft-- <= 0;
    // A `debugger` statement must not stop the program.
    if (this.isDebugging) this.post('Debugger.setSkipAllPauses', { skip: true });
    else this.post('Debugger.disable');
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
  if (shared === undefined) shared = attempt(() => new Inspector()) ?? null;
  return shared ?? undefined;
}
