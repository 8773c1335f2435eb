import { types } from 'node:util';
import { FetchkeepError } from '../errors/errors.js';
import { getOrCreate } from '../objects/bounded-map.js';
import {
  type AnyFunction,
  classOf,
  isPlainPrototype,
  nativeBaseOf,
  privateStateOf,
  prototypeOf,
  tagOf,
} from '../objects/shapes.js';
import { formatPath, sha256 } from '../text/text.js';
import type { FileRef } from '../values/file.js';
import { keyedBy, serializerOf, type Serializers } from '../values/serializers.js';
import { typeOf } from '../values/table.js';
import {
  Canonicalizer,
  type Hooks,
  isAbortSignal,
  type Policy,
  serialize,
  type Step,
  Unkeyable,
} from './canonical.js';

export interface KeyedValues {
  text: string;
  files: FileRef[];
  /** Content that can only be read asynchronously, such as a Blob's. */
  later: (() => Promise<string>)[];
}

/** What keying needs to know of code. It comes from the layer above, which follows functions. */
export interface KeyContext {
  identify(
    fn: AnyFunction,
    holder: object | undefined,
  ): { hash: string; files: FileRef[]; untraceable?: string };
  /** An instance's `#private` fields. Nothing where the runtime does not show them. */
  privateFieldsOf(value: object): { name: string; value: unknown }[] | undefined;
  nameOf(file: FileRef): string;
  /** The hash that an object from a package has when it is captured. Nothing for any other, or if a part cannot be seen. */
  identifyObject(value: object): string | undefined;
  /** What counts of a text: not the project's root, nor what is ignored. Earlier releases counted all of it. */
  text?: Hooks['text'];
  ownKeysOf?: Hooks['ownKeysOf'];
  readonly scriptFolder: string;
  readonly serializers: Serializers | undefined;
  /** With `version`, a class counts by its name. */
  isPinned: boolean;
  isFormat1?: Hooks['isFormat1'];
}

/** Own functions or non-enumerable properties are signs of a client, whose fields change as it is used. */
function isMoreThanData(value: object): boolean {
  const prototype = prototypeOf(value);
  const isInstance = prototype && nativeBaseOf(prototype) === 'Object' && !isPlainPrototype(prototype);
  if (!isInstance || types.isProxy(value)) return false;
  const fields = Object.values(Object.getOwnPropertyDescriptors(value));
  return (
    fields.some((field) => typeof field.value === 'function' || !field.enumerable) && !typeOf(value, 'key')
  );
}

/** Objects from packages, such as clients, that could not be keyed by their properties. */
const keyedAsCaptured = new WeakSet<object>();

class ArgumentHooks implements Hooks {
  readonly policy: Policy = { kind: 'argument' };
  readonly files: FileRef[] = [];
  readonly digests: (() => Promise<string>)[] = [];
  readonly canonicalizer: Canonicalizer = new Canonicalizer(this);
  readonly isFormat1: boolean | undefined;
  private readonly context: KeyContext;
  readonly isSerialized: Hooks['isSerialized'];
  readonly text: Hooks['text'];
  readonly ownKeysOf: Hooks['ownKeysOf'];
  private classHashes?: Map<object, string>;

  constructor(context: KeyContext) {
    this.context = context;
    this.isFormat1 = context.isFormat1;
    this.text = context.text;
    this.ownKeysOf = context.ownKeysOf;
    const { serializers } = context;
    this.isSerialized = serializers && ((value) => serializerOf(value, serializers) !== undefined);
  }

  get scriptFolder(): string {
    return this.context.scriptFolder;
  }

  replace(value: object, steps: Step[]): unknown {
    const serializer = serializerOf(value, this.context.serializers);
    if (serializer) {
      const maker = isPlainPrototype(prototypeOf(value)) ? undefined : classOf(value);
      const form = keyedBy(serializer).key(value, this.canonicalizer);
      return [form, maker ? this.classHashOf(maker, steps) : ''];
    }
    const form = this.text && this.webForm(value);
    if (form) return form;
    const hash = (keyedAsCaptured.has(value) || isMoreThanData(value)) && this.context.identifyObject(value);
    return hash ? ['captured', hash] : undefined;
  }

  /** For a URL or headers that hold something which does not count. */
  private webForm(value: object): unknown {
    const tag = prototypeOf(value) === Object.prototype || types.isProxy(value) ? undefined : tagOf(value);
    if (tag !== 'URL' && tag !== 'Headers' && tag !== 'URLSearchParams') return undefined;
    const pairs = tag === 'URL' ? [['href', (value as URL).href] as const] : [...(value as Headers)];
    const counted = pairs.map(([name, text]) => [name, this.text!(text, name)]);
    return counted.some(([, text], index) => text !== pairs[index]![1])
      ? ['partly', tag, counted]
      : undefined;
  }

  private classHashOf(maker: AnyFunction, steps: Step[]): string {
    if (this.context.isPinned) return '';
    return getOrCreate(
      (this.classHashes ??= new Map<object, string>()),
      maker,
      () => this.function(maker, steps)[1]!,
    );
  }

  function(fn: AnyFunction, steps: Step[], holder?: object): string[] {
    const { hash, files, untraceable } = this.context.identify(fn, holder);
    if (untraceable) throw new Unkeyable(`a function that cannot be followed: ${untraceable}`, [...steps]);
    this.files.push(...files);
    return ['function', hash];
  }

  instance(value: object, hasFields: boolean, steps: Step[]): unknown {
    const maker = classOf(value);
    // Made by `Object.create(defaults)`: what it inherits is data too.
    if (!maker || maker.prototype !== prototypeOf(value))
      return this.canonicalizer.inner(prototypeOf(value), '__proto__');
    const privateState = privateStateOf(maker);
    const fields = privateState === 'native' ? this.context.privateFieldsOf(value) : undefined;
    if (!hasFields || (privateState !== 'none' && !fields))
      throw new Unkeyable(`an instance of ${maker.name || 'a class'} with hidden state`, [...steps]);
    return [
      maker.name,
      this.classHashOf(maker, steps),
      (fields ?? [])
        .filter(({ name }) => !this.ownKeysOf?.(value).includes(name))
        .map(({ name, value: field }) => [name, this.canonicalizer.inner(field, name)]),
    ];
  }

  file(file: FileRef): unknown {
    this.files.push(file);
    return ['file', this.context.nameOf(file)];
  }

  later(digest: () => Promise<string>): unknown {
    return ['later', this.digests.push(digest)];
  }
}

function fixFor(root: string): string {
  if (root.startsWith('deps')) return 'In its place, list what matters about it, such as a path or a URL.';
  if (root.startsWith('key')) return 'Let it give what matters about that value, such as a path or a URL.';
  return 'Use the `key` option to say what counts, such as key: (client, id) => id.';
}

/** The canonical text of a list of values. `rootOf` names one of them in an error. */
export function keyValues(
  values: readonly unknown[],
  rootOf: (index: number) => string,
  context: KeyContext,
): KeyedValues {
  let count = values.length;
  while (count > 0 && (values[count - 1] === undefined || isAbortSignal(values[count - 1]))) count--;
  const hooks = new ArgumentHooks(context);
  try {
    let text = '';
    for (let index = 0; index < count; index++)
      text += `${serialize(hooks.canonicalizer.inner(values[index], index))},`;
    return { text, files: hooks.files, later: hooks.digests };
  } catch (error) {
    if (!(error instanceof Unkeyable)) throw error;
    const holder = error.holders.find(
      (value) => !keyedAsCaptured.has(value) && context.identifyObject(value),
    );
    if (holder && keyedAsCaptured.add(holder)) return keyValues(values, rootOf, context);
    const root = rootOf(error.steps[0] as number);
    const path = formatPath(root, error.steps.slice(1));
    throw new FetchkeepError(
      'UNKEYABLE',
      `${path} cannot be part of a key: it is ${error.message}. ${fixFor(root)}`,
      { path, cause: error.cause },
    );
  }
}

export function shortHash(text: string): string {
  return sha256(text).slice(0, 12);
}
