import { dirname, relative } from 'node:path';
import { Computation } from '../call/run/computation.js';
import { Limiter } from '../call/run/limiter.js';
import { registerLive } from '../call/dependencies/live.js';
import { NamedCache, type Stats } from '../call/notes/named-cache.js';
import type { Settings } from '../call/settings/settings.js';
import { projectOf } from '../disk/project.js';
import { unobserved } from '../disk/unobserved.js';
import { warnOnce } from '../errors/errors.js';
import { assignedName, type CallSite } from '../identity/runtime/call-site.js';
import type { CodeReader } from '../identity/runtime/code-reader.js';
import { fixedIdentity, type Identity, type Subject, type TrackerOptions } from '../identity/identity.js';
import { tracer } from '../identity/load.js';
import { parameterNames } from '../key/preview.js';
import { isMinified } from '../platform/runtime.js';
import { getOrCreate } from '../objects/bounded-map.js';
import { type AnyFunction, classOf, isObject, sourceOf, tagOf } from '../objects/shapes.js';
import { type Awaitable, runAsync, runBlocking, runEagerly, type Steps, wait } from '../async/steps.js';
import { openStore, type OpenStore } from '../store/open.js';
import { ALL_CREDENTIALS } from '../text/ignored.js';
import { sha256 } from '../text/text.js';
import type { FileRef } from '../values/file.js';
import { ByReceiver, type IdentitySource } from './by-receiver.js';
import { assertCompatible } from './combinations.js';
import { assertSynchronous, notSynchronous } from './sync.js';

/** A wrapped function with its settings. Its name, store and identity are worked out at its first call. */
export class WrappedFunction {
  readonly fn: AnyFunction;
  readonly dir: string;
  readonly settings: Settings;
  readonly limiter: Limiter | undefined;
  readonly stats: Stats = { hits: 0, misses: 0, savedMs: 0 };
  readonly isPinned: boolean;
  /** The `ignore` option, and a mark for `ignoreCredentials`. */
  readonly ignore: readonly string[];
  /** What those names have been found to hold. */
  readonly ignoredValues = new Map<string, Set<string>>();
  /** Set once the store is open. */
  cache?: NamedCache;
  beforeFirstCall?: () => void;
  /** What first needed its identity: a call, or a query such as `has`. */
  firstUse?: 'call' | 'query';
  private readonly findSite: () => CallSite | undefined;
  private readonly methodName: string | undefined;
  private readonly identities = new ByReceiver((self) => this.track(self));
  /** For code that swallows no errors, and for code that may. */
  private readonly argumentIdentities = [
    new WeakMap<object, ByReceiver>(),
    new WeakMap<object, ByReceiver>(),
  ];
  private readonly memo: {
    site?: CallSite | null;
    name?: string;
    scriptFolder?: string;
    project?: string;
    reader?: CodeReader;
    parameterNames?: string[];
    opening?: NamedCache | Promise<NamedCache>;
  } = {};

  constructor(
    fn: AnyFunction,
    dir: string,
    settings: Settings,
    findSite: () => CallSite | undefined,
    methodName?: string,
  ) {
    assertCompatible(fn, settings);
    if (settings.sync) assertSynchronous(fn, settings);
    this.fn = fn;
    this.dir = dir;
    // Asked at each use, since the function may capture a value that changes.
    this.settings = settings.ttlFor
      ? Object.defineProperty({ ...settings }, 'rulesMark', { get: () => this.markOf(settings.ttlFor!) })
      : settings;
    this.findSite = findSite;
    this.methodName = methodName;
    this.limiter = Limiter.for(settings);
    this.isPinned = settings.version !== undefined;
    this.ignore = settings.ignoreCredentials ? [...settings.ignore, ALL_CREDENTIALS] : settings.ignore;
    registerLive(this);
  }

  private get site(): CallSite | undefined {
    if (this.memo.site === undefined) this.memo.site = this.findSite() ?? null;
    return this.memo.site ?? undefined;
  }

  get name(): string {
    return (this.memo.name ??=
      this.settings.name ??
      this.methodName ??
      (String(this.fn.name).replace(/^(bound )+/, '') ||
        (this.site && unobserved(() => assignedName(this.site!))) ||
        'anonymous'));
  }

  get isGenerator(): boolean {
    return tagOf(this.fn) === 'AsyncGeneratorFunction';
  }

  /** A minifier may give its name to another function, in this build or the next. */
  get isRenamed(): boolean {
    return !this.settings.name && isMinified();
  }

  get scriptFolder(): string {
    return (this.memo.scriptFolder ??= dirname(this.site?.path ?? this.dir));
  }

  readonly nameOf = (file: FileRef): string => file.nameFrom(this.scriptFolder, this.dir);

  get project(): string {
    return (this.memo.project ??= projectOf(this.scriptFolder));
  }

  get parameterNames(): string[] {
    return (this.memo.parameterNames ??= parameterNames(this.fn));
  }

  reader(): CodeReader {
    return (this.memo.reader ??= new (tracer().CodeReader)(
      this.dir,
      this.site?.path,
      this.nameOf,
      this.settings.serializers,
    ));
  }

  private *opened(): Steps<NamedCache> {
    let storage: OpenStore;
    try {
      storage = yield* wait(openStore(this.dir, this.settings.store));
    } catch (error) {
      this.memo.opening = undefined;
      throw error;
    }
    const script = relative(this.dir, this.site?.path ?? this.dir);
    return (this.cache = new NamedCache(this.name, storage, this.settings, script, this.stats));
  }

  open(): NamedCache | Promise<NamedCache> {
    return (this.memo.opening ??= runEagerly(this.opened()));
  }

  private pinnedIdentity(self: unknown): Identity {
    const { name, settings } = this;
    // Two classes may each have a method of this name.
    const isByClass = this.methodName !== undefined && !settings.name;
    const className =
      isByClass && isObject(self) ? (typeof self === 'function' ? self : classOf(self))?.name : '';
    // A stored instance finds its class by name, which a minifier may give to another.
    const classes = isMinified() ? (settings.classes ?? []).map((item) => [item.name, sourceOf(item)]) : [];
    return {
      ...fixedIdentity(
        'code its version',
        JSON.stringify(['version', name, settings.version, className, ...classes]),
      ),
      usesThis: isByClass,
      needsThis: isByClass && self === undefined,
    };
  }

  private track(self: unknown): IdentitySource {
    const { name, settings, ignore } = this;
    const { version, update, ownIgnore = [] } = settings;
    this.beforeFirstCall?.();
    if (version !== undefined && (settings.name || (name !== 'anonymous' && !this.isRenamed))) {
      const identity = this.pinnedIdentity(self);
      return { current: () => identity };
    }
    if (version !== undefined) {
      warnOnce(
        this.dir,
        'NO_NAME',
        `\`version\` pins a function by its name, and this one ${this.isRenamed ? 'is minified' : 'has none'}, so its code still counts. Add the \`name\` option.`,
      );
    }
    const route = { label: name, self, runs: true, isEntry: true, ignore };
    return this.trackerOf(this.fn, route, { salt: JSON.stringify([name, version]), ownIgnore, update });
  }

  private trackerOf(fn: AnyFunction, route: Subject['route'], own: Partial<TrackerOptions>): IdentitySource {
    const { ignoredValues, settings } = this;
    const options = { salt: '', hasDeps: Boolean(settings.deps?.length), isInsideRun, ignoredValues, ...own };
    return new (tracer().Tracker)(fn, route, this.reader(), options);
  }

  /** Runs the steps of one of its calls. With `sync`, that gives the value itself. */
  run<T>(steps: Steps<T>): Awaitable<T> {
    return this.settings.sync ? runBlocking(steps, this.refusePromise) : runAsync(steps);
  }

  private readonly refusePromise = (): Error =>
    notSynchronous(this.name, 'an option gave a promise, or a Blob or a body has to be read');

  identityFor(self: unknown, isCall: boolean): Identity {
    this.firstUse ??= isCall ? 'call' : 'query';
    return this.identities.identityFor(self);
  }

  private markOf(option: AnyFunction): string {
    const { hash, untraceable } = this.identityOfArgument(option, undefined, true);
    return (untraceable ? sha256(sourceOf(option)) : hash).slice(0, 12);
  }

  /** For a function or a class among the arguments, or in `deps`. */
  identityOfArgument(fn: AnyFunction, holder: object | undefined, swallowsErrors: boolean): Identity {
    const track = (self: unknown): IdentitySource =>
      this.trackerOf(
        fn,
        { label: fn.name || 'it', self, runs: true, ignore: this.ignore },
        { swallowsErrors },
      );
    const known = this.argumentIdentities[Number(swallowsErrors)]!;
    return getOrCreate(known, fn, () => new ByReceiver(track)).identityFor(holder);
  }
}

const isInsideRun = (): boolean => Computation.current() !== undefined;
