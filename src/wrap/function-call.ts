import { isDeepStrictEqual } from 'node:util';
import { withTimeout } from '../call/attempts.js';
import { assertUnchanged, UsedFiles } from '../call/dependencies.js';
import type { Miss } from '../call/events.js';
import type { Limiter } from '../call/limiter.js';
import { modeOf } from '../call/look-up.js';
import type { NamedCache } from '../call/named-cache.js';
import type { Mode, Settings } from '../call/settings.js';
import type { Call, Computed } from '../call/types.js';
import { decode } from '../codec/decode.js';
import { encode } from '../codec/encode.js';
import type { CodecOptions, Encoded } from '../codec/format.js';
import { attempt } from '../errors.js';
import { fixedIdentity, type Identity } from '../identity/identity.js';
import { type KeyedValues, shortHash } from '../key/arguments.js';
import { isAbortSignal } from '../key/canonical.js';
import { snapshot, withPaths } from '../key/copy.js';
import { preview } from '../key/preview.js';
import { isObject, tagOf } from '../shapes.js';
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
export class FunctionCall implements Call<unknown>, CodecOptions {
  cache!: NamedCache;
  key = '';
  settings: Settings;
  readonly name: string;
  readonly identity: Identity;
  readonly args: unknown[];
  readonly limiter: Limiter | undefined;
  readonly classes: Settings['classes'];
  protected readonly wrapped: WrappedFunction;
  private readonly self: unknown;
  private readonly keyed: KeyedValues | undefined;
  private readonly copies: unknown[] | undefined;
  private parts = NO_PARTS;
  private tracker?: UsedFiles;
  private used?: Meta['used'];
  private shown?: string;
  private argsChanged = false;

  constructor(wrapped: WrappedFunction, self: unknown, args: unknown[], mode: Mode) {
    this.wrapped = wrapped;
    this.self = self;
    this.args = args;
    this.name = wrapped.name;
    this.settings = wrapped.settings;
    this.limiter = wrapped.limiter;
    this.classes = wrapped.settings.classes;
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

  readonly secret = (): string => materialOf(this.identity.hash, this.parts);

  preview(): string {
    return (this.shown ??=
      attempt(() => preview(this.copies ?? this.args, this.wrapped.secretParameters)) ?? '');
  }

  meta(): Partial<Meta> {
    const { parts, used } = this;
    return parts.inputs.length === 0
      ? { used }
      : { used, call: shortHash(parts.argsText), inputs: inputHashes(parts) };
  }

  decode({ header, body }: Entry): unknown {
    const { usedFiles } = header;
    if (!usedFiles) return decode(header.codec, body, this);
    return assertUnchanged(this.wrapped, usedFiles, modeOf(this.settings) === 'offline').then(() =>
      decode(header.codec, body, this),
    );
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
    // Before the function can change the arguments.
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

  /** Gives a reason in place of bytes when the key no longer describes what the function saw. */
  protected async encode(value: unknown): Promise<Encoded | string> {
    const { wrapped, keyed, parts } = this;
    let changed = this.argsChanged ? 'an argument' : undefined;
    if (keyed && parts.inputs.length > 0) {
      const now = await Promise.resolve(keyParts(wrapped, this.identity, { ...keyed, later: [] })).catch(
        () => NO_PARTS,
      );
      changed ??= parts.inputs.find(([, digest], index) => now.inputs[index]?.[1] !== digest)?.[0];
    }
    changed ??= wrapped.takeLateNames(this.identity, this.self);
    this.used = await this.tracker?.list();
    if (changed === undefined) return encode(value, this);
    this.cache.warn(
      'INPUT_CHANGED',
      `${changed} changed during the call, so the result was returned but not stored.`,
    );
    return `${changed} changed during the call`;
  }

  /** Calls the function as the running computation, noting the files that it marks. */
  protected invoke(): unknown {
    this.tracker = new UsedFiles(this.wrapped);
    return this.call();
  }

  protected call(): unknown {
    return Reflect.apply(this.wrapped.fn, this.self, this.argsForRun());
  }

  async run(): Promise<Computed<unknown>> {
    const running = Promise.resolve(this.invoke());
    const value = await withTimeout(running, this.name, this.settings.timeout);
    const isWorthKeeping = !isObject(value) || tagOf(value) !== 'Response' || (value as Response).ok;
    return { value, isWorthKeeping, encode: () => this.encode(value) };
  }
}
