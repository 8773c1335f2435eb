import { markCallersUncacheable } from '../call/dependencies/dependencies.js';
import type { Outdating } from '../call/confirm/types.js';
import type { Miss } from '../call/report/events.js';
import type { Limiter } from '../call/run/limiter.js';
import type { NamedCache } from '../call/notes/named-cache.js';
import type { Mode, Settings } from '../call/settings/settings.js';
import type { Alias, Call, Computed, Effort, FoundEntry, FunctionHooks } from '../call/types.js';
import { Computation } from '../call/run/computation.js';
import { withTimeout } from '../call/run/wait.js';
import { decode } from '../codec/decode.js';
import type { CodecOptions, Program } from '../codec/format.js';
import { attempt, FetchkeepError } from '../errors/errors.js';
import { type Captures, fixedIdentity, type Identity } from '../identity/identity.js';
import { type KeyedValues, shortHash } from '../key/arguments.js';
import { isAbortSignal } from '../key/canonical.js';
import { snapshot, withPaths } from '../key/copy.js';
import { preview } from '../key/preview.js';
import { isObject, tagOf } from '../objects/shapes.js';
import { type Awaitable, isThenable, type Steps } from '../async/steps.js';
import type { EntryHeader, Meta, OwnTtl } from '../store/header.js';
import { uptimeMs } from '../platform/uptime.js';
import { inputHashes, keyOf, type KeyParts, materialOf } from '../key/parts.js';
import { adoptRecorded } from '../releases/index.js';
import { ArgumentGuard } from './argument-guard.js';
import { findChange, findEdit, noteChange } from './changes.js';
import { findAliases } from './earlier-keys.js';
import { type BatchRole, CallKeyContext } from './key-context.js';
import { ObservedRun } from './observed-run.js';
import { parsePaths } from './options.js';
import { findOutdating } from './outdated/outdating.js';
import { askTtl, ownExpiryOf } from './own-ttl.js';
import { MissingClass, ReachedProgram } from './program.js';
import { notSynchronous } from './sync.js';
import type { WrappedFunction } from './wrapped-function.js';

const NO_IDENTITY = fixedIdentity('', '');
const NO_PARTS: KeyParts = { argsText: '', inputs: [] };

let calls = 0;

function signalIn(value: unknown): AbortSignal | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const signal = isAbortSignal(value) ? value : (value as { signal?: unknown }).signal;
  return isAbortSignal(signal) ? signal : undefined;
}

type Previous = { value: unknown } | undefined;

/** One call of a wrapped function. The constructor reads all that may change once the caller goes on. */
export class FunctionCall implements Call<unknown>, FunctionHooks {
  readonly asFunction: FunctionHooks = this;
  readonly serial = ++calls;
  readonly startedAt = uptimeMs();
  cache!: NamedCache;
  key = '';
  readonly settings: Settings;
  readonly name: string;
  readonly identity: Identity;
  readonly args: unknown[];
  readonly limiter: Limiter | undefined;
  readonly wrapped: WrappedFunction;
  readonly role: BatchRole | undefined;
  readonly self: unknown;
  readonly keyed: KeyedValues | undefined;
  /** A snapshot of the arguments, if any is an object. */
  readonly copies: unknown[] | undefined;
  readonly outputs: string[] | undefined;
  hasAsked?: boolean;
  served?: Call<unknown>['served'];
  computation?: Call<unknown>['computation'];
  parts = NO_PARTS;
  private previewText?: string;
  private readonly isCheckMode: boolean;
  private readonly context: CallKeyContext;
  private observed?: ObservedRun;
  private guard?: ArgumentGuard;
  private isSynchronous = false;
  /** How long the function ran before it first returned. */
  private invokedMs = 0;
  private reached?: Program;

  constructor(
    wrapped: WrappedFunction,
    self: unknown,
    args: unknown[],
    mode: Mode,
    isCall = true,
    part?: { role: BatchRole; identity?: Identity },
  ) {
    this.role = part?.role;
    this.wrapped = wrapped;
    this.self = self;
    this.args = args;
    this.name = wrapped.name;
    this.settings = wrapped.settings;
    this.limiter = wrapped.limiter;
    this.isCheckMode = mode === 'check';
    this.identity = part?.identity ?? (mode === 'off' ? NO_IDENTITY : wrapped.identityFor(self, isCall));
    this.context = new CallKeyContext(this);
    this.keyed =
      mode === 'off' || this.identity.untraceable || this.role === 'chunk'
        ? undefined
        : this.context.keyArguments(self, args);
    this.copies = args.some(isObject) ? snapshot(args) : undefined;
    const { outputs } = this.settings;
    this.outputs = outputs && mode !== 'off' ? parsePaths(outputs.apply(self, withPaths(args))) : undefined;
  }

  /** Gives a promise only when the store must be opened or files must be read. */
  prepare(): Promise<void> | undefined {
    const { wrapped, keyed } = this;
    const parts = keyed ? this.context.keyParts(keyed, this.identity.files) : NO_PARTS;
    // `open` may throw, and must not leave a failure of `parts` unhandled.
    if (parts instanceof Promise) parts.catch(() => undefined);
    const cache = wrapped.cache ?? wrapped.open();
    if (!(cache instanceof Promise || parts instanceof Promise)) return void this.finish(cache, parts);
    return Promise.all([cache, parts]).then((settled) => this.finish(...settled));
  }

  protected finish(cache: NamedCache, parts: KeyParts): void {
    this.cache = this.isCheckMode ? cache.readOnly() : cache;
    this.parts = parts;
    this.key = this.keyFor(parts);
  }

  protected keyFor(parts: KeyParts): string {
    return keyOf(this.identity.hash, parts);
  }

  /** The entries that its run is stored in. */
  protected get entryKeys(): string[] {
    return [this.key];
  }

  /** Its own, and those of the functions and classes among its arguments. */
  get identities(): Identity[] {
    return [this.identity, ...this.context.traced];
  }

  /** Why it cannot be cached safely, if so. */
  get untraceable(): string | undefined {
    return this.identities.find(({ untraceable }) => untraceable)?.untraceable;
  }

  /**
   * The caller may change a captured setting right after the call, so the function must start before that. With
   * object arguments it starts later, so that it can be given a copy if the caller changes one.
   */
  get mayStartAtOnce(): boolean {
    return !this.copies && (this.identity === NO_IDENTITY || this.identity.readsSettings === true);
  }

  get swallowsErrors(): boolean {
    return this.identities.some(({ swallowsErrors }) => swallowsErrors !== false);
  }

  get signal(): AbortSignal | undefined {
    for (const value of this.args) {
      const signal = signalIn(value);
      if (signal) return signal;
    }
    return undefined;
  }

  get scriptFolder(): string {
    return this.wrapped.scriptFolder;
  }

  get codecOptions(): CodecOptions {
    const { classes, serializers } = this.settings;
    const secret = (): string => materialOf(this.identity.hash, this.parts);
    return { classes, serializers, scriptFolder: this.scriptFolder, secret, program: () => this.program() };
  }

  private program(): Program {
    const { wrapped, self, args } = this;
    // With `version`, an edit of a class would go unseen, so only those count that the user has listed.
    return (this.reached ??= new ReachedProgram(this.identity, {
      classes: Object.fromEntries(this.settings.classes?.map((listed) => [listed.name, listed]) ?? []),
      Temporal: Reflect.get(globalThis, 'Temporal'),
      ...(!wrapped.isPinned && {
        function: wrapped.fn,
        this: self,
        arguments: args,
        update: this.settings.update,
      }),
    }));
  }

  preview(): string {
    return (this.previewText ??=
      attempt(() => preview(this.copies ?? this.args, this.wrapped.parameterNames)) ?? '');
  }

  meta(): Partial<Meta> {
    const { parts, observed } = this;
    const effects = observed && Object.keys(observed.effects).length > 0 ? observed.effects : undefined;
    return parts.inputs.length === 0
      ? { effects }
      : { effects, call: shortHash(parts.argsText), inputs: inputHashes(parts) };
  }

  decode({ header, body, alias }: FoundEntry): unknown {
    const { codecOptions } = this;
    try {
      return decode(header.codec, body, alias ? { ...codecOptions, secret: alias.secret } : codecOptions);
    } catch (error) {
      if (error instanceof MissingClass)
        this.cache.warn(
          'MISSING_CLASS',
          `a stored result holds an instance of ${error.message}, which this run has not loaded yet, so it is computed again. Import or declare it outside the function, and add it to \`classes\`.`,
        );
      throw error;
    }
  }

  findAliases(): Steps<Alias[]> {
    return findAliases(this);
  }

  /** With other options, such as a longer timeout, this call may well succeed. */
  sharesFailure(leader: Call<unknown>): boolean {
    return leader.settings === this.settings;
  }

  /** The changes that its code makes to captured state. */
  private get effects(): Captures['effects'][] {
    if (!this.role && this.context.traced.length === 0 && this.identity.captures?.effects.isEmpty !== false)
      return [];
    return this.identities.flatMap(({ captures }) =>
      captures?.effects.isEmpty === false ? captures.effects : [],
    );
  }

  beforeUse(): void {
    this.observed?.beforeUse();
  }

  followsModule(path: string): boolean {
    return this.identities.some(({ modules }) => modules?.has(path));
  }

  projectPaths(): string[] {
    return [...new Set([this.context, ...this.identities].flatMap(({ paths = [] }) => [...paths]))];
  }

  scriptSources(): string[] {
    const { scripts } = this.wrapped.reader();
    return scripts?.users().map(({ source }) => source) ?? [];
  }

  inputFiles(): string[] {
    return this.parts.files?.map(String) ?? [];
  }

  checkEntry(header: EntryHeader): Miss | undefined {
    const all = this.effects;
    for (const effects of all) {
      const reordered = effects.findReordered(header.meta.chunk ?? this.key, header.meta.effects ?? {});
      if (reordered !== undefined) return { reason: 'captured', changed: [reordered] };
    }
    if (all.length === 0 || !this.identity.hash.startsWith(header.meta.identity ?? '-')) return undefined;
    // The entry says what its run did to state by the state's name, so that must not have been renamed.
    const renamed = Object.keys(header.meta.effects ?? {}).find(
      (label) => !all.some((each) => each.has(label)),
    );
    return renamed === undefined ? undefined : { reason: 'captured', changed: [renamed] };
  }

  ttlOf(value: unknown): OwnTtl {
    return askTtl(this, value);
  }

  expiryOf(entry: FoundEntry): number {
    return ownExpiryOf(this, entry);
  }

  onHit(header: EntryHeader): void {
    for (const effects of this.effects) {
      const name = effects.skip(header.meta.chunk ?? this.key, header.meta.effects ?? {});
      // The items of one chunk share its effects, and are no repeats of each other.
      if (name !== undefined && !header.meta.chunk)
        this.cache.warn(
          'SKIPPED_EFFECT',
          `a repeated call got the first one's result, though that call changed ${name}. Pass ${name} in, and change it outside cached functions.`,
        );
    }
  }

  *onMiss(): Steps<void> {
    yield* adoptRecorded(this.cache, this.identity);
    yield* noteChange(this.cache, this.identity);
  }

  findChange(effort: Effort): Steps<Miss | undefined> {
    return findChange(this.cache, this.identity, this.parts, effort);
  }

  findEdit(): Steps<Miss | undefined> {
    return findEdit(this.cache, this.identity);
  }

  findOutdating(found: FoundEntry | undefined): Steps<Outdating | undefined> {
    return findOutdating(this, found, (other) => new FunctionCall(other, undefined, [], 'off'));
  }

  *checkResult(value: unknown, computeMs: number): Steps<string | undefined> {
    this.observed?.addUnobserved();
    const input = yield* (this.guard ??= new ArgumentGuard(this)).findChangedInput(this.isSynchronous);
    const objection =
      input === undefined
        ? this.observed?.findObjection(value, computeMs)
        : { cause: 'INPUT_CHANGED', why: `${input} changed during the call`, advice: '' };
    if (!objection) return undefined;
    const { cause, why, advice } = objection;
    this.cache.warn(cause, `${why}, so the result was returned but not stored. ${advice}`.trim());
    // With ONLY_EFFECT there is no result, so a caller's cannot be wrong because of it.
    if (cause !== 'ONLY_EFFECT') markCallersUncacheable(this, 'whose result could not be trusted');
    return why;
  }

  /** Runs the function, or one step of a generator, with an eye on what it captures. */
  protected observe<T>(work: () => T): T {
    // A call with caching off must not make the function's own changes look like the program's to a later one.
    const isBetweenCached = this.identity === NO_IDENTITY && this.wrapped.firstUse !== undefined;
    const identities = isBetweenCached ? [this.wrapped.identityFor(this.self, true)] : this.identities;
    return (this.observed ??= new ObservedRun(identities, this.key, this.entryKeys)).during(work);
  }

  argsForRun(): unknown[] {
    return (this.guard ??= new ArgumentGuard(this)).argsForRun();
  }

  protected invoke(previous?: Previous): unknown {
    // The preview is made now, before the function can change the arguments.
    if (this.copies) this.preview();
    const args = this.argsForRun();
    const start = performance.now();
    const result: unknown = previous
      ? this.settings.update!.call(this.self, previous.value, ...args)
      : Reflect.apply(this.wrapped.fn, this.self, args);
    this.invokedMs = performance.now() - start;
    return result;
  }

  private start(previous: Previous): unknown {
    const [computation, start] = [Computation.current()!, performance.now()];
    const started = this.observe(() => {
      const result = this.invoke(previous);
      this.isSynchronous = !isThenable(result);
      return this.isSynchronous ? result : Promise.resolve(result);
    });
    // Checking its arguments and what it captures is no work that a hit saves.
    computation.computeMs -= performance.now() - start - this.invokedMs;
    return started;
  }

  protected computed(value: unknown, previous: Previous): Computed<unknown> {
    // To store that would lose all that was fetched so far.
    if (value === undefined && previous?.value !== undefined)
      throw new FetchkeepError(
        'INVALID_OPTION',
        `${this.name}: \`update\` returned nothing, so the stored value stays. Let it return the new value.`,
        { option: 'update' },
      );
    const isWorthKeeping = !isObject(value) || tagOf(value) !== 'Response' || (value as Response).ok;
    return { value, content: value, isWorthKeeping };
  }

  run(_expired?: unknown, previous?: Previous): Awaitable<Computed<unknown>> {
    const { sync, timeout } = this.settings;
    // An error that is thrown at once becomes a rejection, so that the calls beside this one share it.
    if (!sync)
      return withTimeout(new Promise((done) => done(this.start(previous))), this.name, timeout).then(
        (value) => this.computed(value, previous),
      );
    const result = this.start(previous);
    if (this.isSynchronous) return this.computed(result, previous);
    (result as Promise<unknown>).catch(() => undefined);
    throw notSynchronous(this.name, 'it returned a promise');
  }
}
