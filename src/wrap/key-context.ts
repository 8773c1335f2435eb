import type { Identity } from '../identity/identity.js';
import type { PrivateMember } from '../identity/runtime/inspector.js';
import { runAsync, runEagerly, type Steps, wait } from '../async/steps.js';
import { digestInput } from '../disk/digest.js';
import { type KeyContext, type KeyedValues, keyValues } from '../key/arguments.js';
import { type KeyParts, materialOf } from '../key/parts.js';
import { withoutRoot } from '../disk/project.js';
import { tracer } from '../identity/load.js';
import { CREDENTIAL, isCredential } from '../text/credentials.js';
import { withoutIgnored } from '../text/ignored.js';
import { sha256 } from '../text/text.js';
import { load } from '../platform/load.js';
import { isMinified } from '../platform/runtime.js';
import { getOrCreate } from '../objects/bounded-map.js';
import { type AnyFunction, classOf } from '../objects/shapes.js';
import type { FileRef } from '../values/file.js';
import type { WrappedFunction } from './wrapped-function.js';

const isFromPackage = new WeakMap<object, boolean>();
let reader: AnyFunction | undefined;

/** A function that captures nothing but its receiver. It is made from text, so that it counts as no package's code. */
const readsThis = (): AnyFunction =>
  (reader ??= (load('node:vm') as typeof import('node:vm')).runInThisContext(
    '(function argument() { return this; })',
  ) as AnyFunction);

function* textOf({ text, later }: KeyedValues): Steps<string> {
  return later.length === 0
    ? text
    : text + (yield* wait(Promise.all(later.map((digest) => digest())))).join();
}

/** In a batch, an `item` is keyed without the other arguments, and those once, as the `rest`. A `chunk` is only run. */
export type BatchRole = 'item' | 'rest' | 'chunk';

type CallToKey = { wrapped: WrappedFunction; identity: Identity; role?: BatchRole };

/** Keys one call's arguments, files and `deps`, and collects the identities of the functions among them. */
export class CallKeyContext implements KeyContext {
  readonly traced: Identity[] = [];
  /** The paths inside the project that the arguments hold, from its root. */
  readonly paths = new Set<string>();
  private readonly wrapped: WrappedFunction;
  private readonly identity: Identity;
  private readonly role: BatchRole | undefined;

  constructor({ wrapped, identity, role }: CallToKey) {
    this.role = role;
    this.wrapped = wrapped;
    this.identity = identity;
  }

  readonly text = (given: string, step?: string | number): string => {
    const { ignore, ignoredValues, project } = this.wrapped;
    const text = withoutRoot(given, project, this.paths);
    if (ignore.length === 0) return text;
    return withoutIgnored(text, step, ignore, ignoredValues);
  };

  readonly ownKeysOf = (value: object): string[] => {
    const maker = classOf(value);
    return maker && !this.wrapped.isPinned && this.isFromPackage(maker)
      ? tracer().ownKeysOf(this.wrapped.reader(), value, maker)
      : [];
  };

  private isFromPackage(maker: AnyFunction): boolean {
    return getOrCreate(isFromPackage, maker, () => this.wrapped.reader().isFromPackage(maker));
  }

  /** With `version`, the code is not read, so it is taken to swallow them. */
  private get swallowsErrors(): boolean {
    return this.identity.swallowsErrors ?? true;
  }

  keyArguments(self: unknown, args: unknown[]): KeyedValues {
    const { key } = this.wrapped.settings;
    // What `key` gives for an item stands for all the arguments.
    const own = this.role === 'item' ? args.slice(0, 1) : key ? [] : args;
    if (!key || this.role === 'rest')
      return keyValues(this.withoutCredentials(own), (index) => `arguments[${index}]`, this);
    const keyResult = (value: unknown): KeyedValues => keyValues([value], () => 'key()', this);
    const counted = key.apply(self, args);
    if (!(counted instanceof Promise)) return keyResult(counted);
    // Its failure surfaces when the digest is awaited.
    counted.catch(() => undefined);
    const digest = async (): Promise<string> =>
      materialOf('', await runAsync(this.read(keyResult(await counted))));
    return { text: '', files: [], later: [digest] };
  }

  /** An argument is a credential by the name of its parameter. */
  withoutCredentials(args: unknown[]): unknown[] {
    if (!this.wrapped.settings.ignoreCredentials) return args;
    const names = this.wrapped.parameterNames;
    return args.map((value, index) =>
      typeof value === 'string' && isCredential(names[index] ?? '', value) ? CREDENTIAL : value,
    );
  }

  /** A promise only when content takes time to read. */
  keyParts(keyed: KeyedValues, captured: FileRef[]): KeyParts | Promise<KeyParts> {
    const deps = this.role === 'rest' ? undefined : this.wrapped.settings.deps;
    if (this.role === 'rest') captured = [];
    if (!deps && keyed.files.length + keyed.later.length + captured.length === 0)
      return { argsText: keyed.text, inputs: [] };
    const keyedDeps = deps?.map((dep, index) => keyValues([dep], () => `deps[${index}]`, this));
    return runEagerly(this.read(keyed, keyedDeps, captured));
  }

  private *read(keyed: KeyedValues, deps: KeyedValues[] = [], captured: FileRef[] = []): Steps<KeyParts> {
    const inputs: KeyParts['inputs'] = [];
    const files = [...keyed.files, ...deps.flatMap((dep) => dep.files), ...captured];
    for (const [index, dep] of deps.entries()) inputs.push([`deps[${index}]`, sha256(yield* textOf(dep))]);
    for (const file of files)
      inputs.push([`file ${this.nameOf(file)}`, yield* digestInput(this.wrapped.dir, file.absolutePath)]);
    return { argsText: yield* textOf(keyed), inputs, files };
  }

  get isPinned(): boolean {
    // A minified class cannot count by its name.
    return this.wrapped.isPinned && !isMinified();
  }

  get scriptFolder(): string {
    return this.wrapped.scriptFolder;
  }

  get serializers(): KeyContext['serializers'] {
    return this.wrapped.settings.serializers;
  }

  /** An earlier release replaces this, to give the identity that it had. */
  asOf(identity: Identity): Identity {
    return identity;
  }

  identifyObject(value: object): string | undefined {
    const maker = classOf(value);
    if (!maker || !this.isFromPackage(maker)) return undefined;
    const identity = this.wrapped.identityOfArgument(readsThis(), value, this.swallowsErrors);
    const { hash, untraceable, untracked } = this.asOf(identity);
    if (untraceable || untracked.length > 0) return undefined;
    if (!this.traced.includes(identity)) this.traced.push(identity);
    return hash;
  }

  nameOf(file: FileRef): string {
    return this.wrapped.nameOf(file);
  }

  trace(fn: AnyFunction, holder: object | undefined): Identity {
    const identity = this.wrapped.identityOfArgument(fn, holder, this.swallowsErrors);
    if (!this.traced.includes(identity)) this.traced.push(identity);
    return identity;
  }

  identify(fn: AnyFunction, holder: object | undefined): Identity {
    const identity = this.asOf(this.trace(fn, holder));
    // Without an inspector the call is not cached. That is no mistake of the caller's, so it is no error.
    return this.wrapped.reader().inspector ? identity : { ...identity, untraceable: undefined };
  }

  privateMembersOf(value: object): PrivateMember[] | undefined {
    return this.wrapped.reader().inspector?.privateMembersOf(value);
  }

  privateFieldsOf(value: object): PrivateMember[] | undefined {
    // A private method is in the text of the class, and a restored instance has none.
    return this.privateMembersOf(value)?.filter(({ isGetter, isMethod }) => !isGetter && !isMethod);
  }
}
