import { isDeepStrictEqual } from 'node:util';
import type { Miss } from '../call/events.js';
import type { Limiter } from '../call/limiter.js';
import type { NamedCache } from '../call/named-cache.js';
import type { Mode, Settings } from '../call/settings.js';
import type { Call, Computed } from '../call/types.js';
import { withTimeout } from '../call/wait.js';
import { decode } from '../codec/decode.js';
import type { CodecOptions } from '../codec/format.js';
import { attempt } from '../errors.js';
import { fixedIdentity, type Identity } from '../identity/identity.js';
import { type KeyedValues, shortHash } from '../key/arguments.js';
import { isAbortSignal } from '../key/canonical.js';
import { snapshot, withPaths } from '../key/copy.js';
import { preview } from '../key/preview.js';
import { isObject, tagOf } from '../shapes.js';
import { type Steps, wait } from '../steps.js';
import type { Meta } from '../store/header.js';
import type { Entry } from '../store/types.js';
import { inputHashes, keyArguments, keyOf, type KeyParts, keyParts, materialOf } from './call-key.js';
import { findChange } from './changes.js';
import type { WrappedFunction } from './wrapped-function.js';

const NO_IDENTITY = fixedIdentity('', '');
const NO_PARTS: KeyParts = { argsText: '', inputs: [] };

function signalIn(value: unknown): AbortSignal | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const signal = isAbortSignal(value) ? value : (value as { signal?: unknown }).signal;
  return isAbortSignal(signal) ? signal : undefined;
}

/** One call of a wrapped function. The constructor reads all that may change once the caller goes on. */
export class FunctionCall implements Call<unknown> {
  cache!: NamedCache;
  key = '';
  readonly settings: Settings;
  readonly name: string;
  readonly identity: Identity;
  readonly args: unknown[];
  readonly limiter: Limiter | undefined;
  private readonly wrapped: WrappedFunction;
  private readonly self: unknown;
  private readonly keyed: KeyedValues | undefined;
  private readonly copies: unknown[] | undefined;
  private parts = NO_PARTS;
  private shown?: string;
  private argsChanged = false;

  constructor(wrapped: WrappedFunction, self: unknown, args: unknown[], mode: Mode) {
    this.wrapped = wrapped;
    this.self = self;
    this.args = args;
    this.name = wrapped.name;
    this.settings = wrapped.settings;
    this.limiter = wrapped.limiter;
    this.identity = mode === 'off' ? NO_IDENTITY : wrapped.identityFor(self);
    this.keyed = mode === 'off' || this.identity.untraceable ? undefined : keyArguments(wrapped, self, args);
    this.copies = args.some(isObject) ? snapshot(args) : undefined;
  }

  /** Gives a promise only when the store must be opened or files must be read. */
  prepare(): Promise<void> | undefined {
    const { wrapped, keyed } = this;
    const parts = keyed ? keyParts(wrapped, this.identity, keyed) : NO_PARTS;
    if (wrapped.cache && !(parts instanceof Promise)) return void this.finish(wrapped.cache, parts);
    // `open` may throw at once, and must not leave a failure of `parts` unhandled.
    return Promise.all([parts, Promise.resolve().then(() => wrapped.open())]).then(([settled, cache]) =>
      this.finish(cache, settled),
    );
  }

  private finish(cache: NamedCache, parts: KeyParts): void {
    this.cache = cache;
    this.parts = parts;
    this.key = keyOf(this.identity.hash, parts);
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
    return { classes: this.settings.classes, secret: () => materialOf(this.identity.hash, this.parts) };
  }

  preview(): string {
    return (this.shown ??=
      attempt(() => preview(this.copies ?? this.args, this.wrapped.secretParameters)) ?? '');
  }

  meta(): Partial<Meta> {
    const { parts } = this;
    return parts.inputs.length === 0 ? {} : { call: shortHash(parts.argsText), inputs: inputHashes(parts) };
  }

  decode({ header, body }: Entry): unknown {
    return decode(header.codec, body, this.codecOptions);
  }

  findChange(isAsked: boolean): Promise<Miss | undefined> {
    return findChange(this.cache, this.identity, this.parts, isAsked);
  }

  /**
   * The function starts some time after the call. If the caller has changed an argument since, as a loop that
   * reuses one object does, the function gets a copy of what was passed.
   */
  private argsForRun(): unknown[] {
    const { keyed, copies } = this;
    if (!copies) return this.args;
    // The preview is made now, before the function can change the arguments.
    this.preview();
    const isAsPassed = (args: unknown[]): boolean =>
      keyed
        ? attempt(() => keyArguments(this.wrapped, this.self, args).text) === keyed.text
        : attempt(() => isDeepStrictEqual(snapshot(args), copies)) !== false;
    let args = this.args;
    if (!isAsPassed(args)) {
      this.argsChanged = !isAsPassed(copies);
      if (!this.argsChanged) args = snapshot(copies);
    }
    return keyed?.files.length === 0 && !this.settings.key ? args : withPaths(args);
  }

  *findChangedInput(): Steps<string | undefined> {
    const { wrapped, keyed, parts } = this;
    let changed = this.argsChanged ? 'an argument' : undefined;
    if (keyed && parts.inputs.length > 0) {
      const reading = Promise.resolve(keyParts(wrapped, this.identity, { ...keyed, later: [] }));
      const now = yield* wait(reading.catch(() => NO_PARTS));
      changed ??= parts.inputs.find(([, digest], index) => now.inputs[index]?.[1] !== digest)?.[0];
    }
    return changed ?? wrapped.takeLateNames(this.identity, this.self);
  }

  protected invoke(): unknown {
    return Reflect.apply(this.wrapped.fn, this.self, this.argsForRun());
  }

  async run(): Promise<Computed<unknown>> {
    const value = await withTimeout(Promise.resolve(this.invoke()), this.name, this.settings.timeout);
    const isWorthKeeping = !isObject(value) || tagOf(value) !== 'Response' || (value as Response).ok;
    return { value, content: value, isWorthKeeping };
  }
}
