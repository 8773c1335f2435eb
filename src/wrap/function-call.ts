import { isDeepStrictEqual } from 'node:util';
import { withTimeout } from '../call/attempts.js';
import { assertUnchanged, UsedFiles } from '../call/dependencies.js';
import type { Miss } from '../call/events.js';
import type { Limiter } from '../call/limiter.js';
import { modeOf } from '../call/look-up.js';
import type { CachedFunction } from '../call/named-cache.js';
import type { Mode, Settings } from '../call/settings.js';
import type { Call, Fresh } from '../call/types.js';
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
import type { Target } from './wrapped-function.js';

const NO_IDENTITY = fixedIdentity('', '');
const NO_PARTS: KeyParts = { argsText: '', inputs: [] };

function signalIn(value: unknown): AbortSignal | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const signal = isAbortSignal(value) ? value : (value as { signal?: unknown }).signal;
  return isAbortSignal(signal) ? signal : undefined;
}

/** One call of a wrapped function. The constructor reads all that may change once the caller goes on. */
export class FunctionCall implements Call<unknown>, CodecOptions {
  owner!: CachedFunction;
  key = '';
  settings: Settings;
  readonly name: string;
  readonly version: Identity;
  readonly args: unknown[];
  readonly limiter: Limiter | undefined;
  readonly classes: Settings['classes'];
  protected readonly target: Target;
  private readonly self: unknown;
  private readonly keyed: KeyedValues | undefined;
  private readonly copies: unknown[] | undefined;
  private parts = NO_PARTS;
  private tracker?: UsedFiles;
  private used?: Meta['used'];
  private shown?: string;
  private argsChanged = false;

  constructor(target: Target, self: unknown, args: unknown[], mode: Mode) {
    this.target = target;
    this.self = self;
    this.args = args;
    this.name = target.name;
    this.settings = target.settings;
    this.limiter = target.limiter;
    this.classes = target.settings.classes;
    this.version = mode === 'off' ? NO_IDENTITY : target.identityFor(self);
    this.keyed = mode === 'off' || this.version.doubt ? undefined : keyArguments(target, self, args);
    this.copies = args.some(isObject) ? snapshot(args) : undefined;
  }

  /** Gives a promise only when the store must be opened or files must be read. */
  prepare(): Promise<void> | undefined {
    const { target, keyed } = this;
    const parts = keyed ? keyParts(target, this.version, keyed) : NO_PARTS;
    if (target.owner && !(parts instanceof Promise)) return void this.finish(target.owner, parts);
    // `open` may throw at once, and must not leave a failure of `parts` unhandled.
    return Promise.all([parts, Promise.resolve().then(() => target.open())]).then(([settled, owner]) =>
      this.finish(owner, settled),
    );
  }

  private finish(owner: CachedFunction, parts: KeyParts): void {
    this.owner = owner;
    this.parts = parts;
    this.key = keyOf(this.version.hash, parts);
  }

  get signal(): AbortSignal | undefined {
    for (const value of this.args) {
      const signal = signalIn(value);
      if (signal) return signal;
    }
    return undefined;
  }

  readonly secret = (): string => materialOf(this.version.hash, this.parts);

  preview(): string {
    return (this.shown ??=
      attempt(() => preview(this.copies ?? this.args, this.target.secretParameters)) ?? '');
  }

  meta(): Partial<Meta> {
    const { parts, used } = this;
    return parts.inputs.length === 0
      ? { used }
      : { used, call: shortHash(parts.argsText), inputs: inputHashes(parts) };
  }

  decode({ head, body }: Entry): unknown {
    const { usedFiles } = head;
    if (!usedFiles) return decode(head.codec, body, this);
    return assertUnchanged(this.target, usedFiles, modeOf(this.settings) === 'offline').then(() =>
      decode(head.codec, body, this),
    );
  }

  findChange(isAsked: boolean): Promise<Miss | undefined> {
    return findChange(this.owner, this.version, this.parts, isAsked);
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
        ? attempt(() => keyArguments(this.target, this.self, args).text) === keyed.text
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
    const { target, keyed, parts } = this;
    let changed = this.argsChanged ? 'an argument' : undefined;
    if (keyed && parts.inputs.length > 0) {
      const now = await Promise.resolve(keyParts(target, this.version, { ...keyed, later: [] })).catch(
        () => NO_PARTS,
      );
      changed ??= parts.inputs.find(([, digest], index) => now.inputs[index]?.[1] !== digest)?.[0];
    }
    changed ??= target.takeLateNames(this.version, this.self);
    this.used = await this.tracker?.list();
    if (changed === undefined) return encode(value, this);
    this.owner.warn(
      'INPUT_CHANGED',
      `${changed} changed during the call, so the result was returned but not stored.`,
    );
    return `${changed} changed during the call`;
  }

  /** Calls the function as the running computation, noting the files that it marks. */
  protected invoke(): unknown {
    this.tracker = new UsedFiles(this.target);
    return this.call();
  }

  protected call(): unknown {
    return Reflect.apply(this.target.fn, this.self, this.argsForRun());
  }

  async run(): Promise<Fresh<unknown>> {
    const running = Promise.resolve(this.invoke());
    const value = await withTimeout(running, this.name, this.settings.timeout);
    const isWorthKeeping = !isObject(value) || tagOf(value) !== 'Response' || (value as Response).ok;
    return { value, isWorthKeeping, encode: () => this.encode(value) };
  }
}
