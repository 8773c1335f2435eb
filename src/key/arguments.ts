import { FetchkeepError } from '../errors.js';
import { type AnyFunction, classOf, privateStateOf, prototypeOf } from '../shapes.js';
import { formatPath, sha256 } from '../text.js';
import type { FileRef } from '../values/file.js';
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
  /** With `version`, a class counts by its name. */
  isPinned: boolean;
  isFormat1?: boolean;
}

class ArgumentHooks implements Hooks {
  readonly policy: Policy = { kind: 'argument' };
  readonly files: FileRef[] = [];
  readonly digests: (() => Promise<string>)[] = [];
  readonly canonicalizer: Canonicalizer = new Canonicalizer(this);
  readonly isFormat1: boolean | undefined;
  private readonly context: KeyContext;
  private classHashes?: Map<object, string>;

  constructor(context: KeyContext) {
    this.context = context;
    this.isFormat1 = context.isFormat1;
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
    const classHashes = (this.classHashes ??= new Map<object, string>());
    if (!this.context.isPinned && !classHashes.has(maker))
      classHashes.set(maker, this.function(maker, steps)[1]!);
    return [
      maker.name,
      this.context.isPinned ? '' : classHashes.get(maker),
      (fields ?? []).map(({ name, value: field }) => [name, this.canonicalizer.inner(field, name)]),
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
    const path = formatPath(rootOf(error.steps[0] as number), error.steps.slice(1));
    throw new FetchkeepError(
      'UNKEYABLE',
      `${path} cannot be part of a key: it is ${error.message}. Use the \`key\` option to say what counts, such as key: (client, id) => id.`,
      { path, cause: error.cause },
    );
  }
}

export function shortHash(text: string): string {
  return sha256(text).slice(0, 12);
}
