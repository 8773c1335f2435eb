import { dirname, relative } from 'node:path';
import { Limiter } from '../call/limiter.js';
import { NamedCache, type Stats } from '../call/named-cache.js';
import type { Settings } from '../call/settings.js';
import { warnOnce } from '../errors.js';
import { assignedName, type CallSite } from '../identity/call-site.js';
import type { CodeReader } from '../identity/code.js';
import { fixedIdentity, type Identity } from '../identity/identity.js';
import type { PrivateMember } from '../identity/inspector.js';
import { tracer } from '../identity/tracer.js';
import type { KeyContext } from '../key/arguments.js';
import { secretParameters } from '../key/preview.js';
import { type AnyFunction, classOf, isObject } from '../shapes.js';
import { openStore } from '../store/open.js';
import { sha256 } from '../text.js';
import type { FileRef } from '../values/file.js';

/** A wrapped function with its settings. Its name, store and identity are worked out at its first call. */
export class WrappedFunction implements KeyContext {
  readonly fn: AnyFunction;
  readonly dir: string;
  readonly settings: Settings;
  readonly limiter: Limiter | undefined;
  readonly stats: Stats = { hits: 0, misses: 0, savedMs: 0 };
  readonly isPinned: boolean;
  /** Set once the store is open. */
  cache?: NamedCache;
  beforeFirstCall?: () => void;
  private readonly findSite: () => CallSite | undefined;
  private readonly methodName: string | undefined;
  private readonly byReceiver = new WeakMap<object, Identity>();
  private readonly memo: {
    site?: CallSite | null;
    name?: string;
    reader?: CodeReader;
    secret?: boolean[];
    opening?: Promise<NamedCache>;
  } = {};
  private identity?: Identity;

  constructor(
    fn: AnyFunction,
    dir: string,
    settings: Settings,
    findSite: () => CallSite | undefined,
    methodName?: string,
  ) {
    this.fn = fn;
    this.dir = dir;
    this.settings = settings;
    this.findSite = findSite;
    this.methodName = methodName;
    this.limiter = Limiter.for(settings);
    this.isPinned = settings.version !== undefined;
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
        (this.site && assignedName(this.site)) ||
        'anonymous'));
  }

  get scriptFolder(): string {
    return dirname(this.site?.path ?? this.dir);
  }

  readonly nameOf = (file: FileRef): string => file.nameFrom(this.scriptFolder, this.dir);

  get secretParameters(): boolean[] {
    return (this.memo.secret ??= secretParameters(this.fn));
  }

  identify(fn: AnyFunction, holder: object | undefined): Identity {
    const route = { label: fn.name || 'it', self: holder, runs: true, ignore: this.settings.ignore };
    return tracer().identify(fn, route, this.reader());
  }

  privateFieldsOf(value: object): PrivateMember[] | undefined {
    return tracer()
      .openInspector()
      ?.privateMembersOf(value)
      .filter((member) => !member.isGetter);
  }

  private reader(): CodeReader {
    return (this.memo.reader ??= new (tracer().CodeReader)(this.dir, this.site?.path, this.nameOf));
  }

  open(): Promise<NamedCache> {
    return (this.memo.opening ??= openStore(this.dir, this.settings.store).then(
      (storage) =>
        (this.cache = new NamedCache(
          this.name,
          storage,
          this.settings,
          relative(this.dir, this.site?.path ?? this.dir),
          this.stats,
        )),
    ));
  }

  private findIdentity(self: unknown): Identity {
    const { name, settings } = this;
    const { version } = settings;
    if (version !== undefined && (name !== 'anonymous' || settings.name)) {
      // Two classes may each have a method of this name.
      const isByClass = this.methodName !== undefined && !settings.name;
      const className =
        isByClass && isObject(self) ? (typeof self === 'function' ? self : classOf(self))?.name : '';
      return {
        ...fixedIdentity('code its version', JSON.stringify(['version', name, version, className])),
        usesThis: isByClass,
        needsThis: isByClass && self === undefined,
      };
    }
    if (version !== undefined) {
      warnOnce(
        this.dir,
        'NO_NAME',
        '`version` pins a function by its name, and this one has none, so its code still counts. Add the `name` option.',
      );
    }
    const identity = tracer().identify(
      this.fn,
      { label: name, self, runs: true, isEntry: true, ignore: this.settings.ignore },
      this.reader(),
    );
    return { ...identity, hash: sha256(JSON.stringify([name, version, identity.hash])) };
  }

  /** Names a variable that got its first value after the identity was read. That identity is then read anew. */
  takeLateNames(identity: Identity, self: unknown): string | undefined {
    const late = identity.findLate?.() ?? [];
    if (late.length === 0) {
      identity.findLate = undefined;
      return undefined;
    }
    if (this.identity === identity) this.identity = undefined;
    if (isObject(self)) this.byReceiver.delete(self);
    return `the captured value of ${late.join(', ')}`;
  }

  /** Read once per wrapper, or once per receiver when the function uses `this`. */
  identityFor(self: unknown): Identity {
    if (this.identity && !this.identity.usesThis) return this.identity;
    const known = isObject(self) ? this.byReceiver.get(self) : self === undefined ? this.identity : undefined;
    if (known) return known;
    this.beforeFirstCall?.();
    const identity = this.findIdentity(self);
    if (!identity.usesThis || self === undefined) this.identity = identity;
    else if (isObject(self)) this.byReceiver.set(self, identity);
    return identity;
  }
}
