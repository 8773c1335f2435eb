import { digestPath } from '../disk/digest.js';
import { type KeyedValues, keyValues, shortHash } from '../key/arguments.js';
import { type KeyParts, materialOf } from '../key/parts.js';
import { runAsync, runEagerly, type Steps, wait } from '../async/steps.js';
import { sha256 } from '../text/text.js';
import type { FileRef } from '../values/file.js';
import type { CallKeyContext } from './key-context.js';

export function keyArguments(context: CallKeyContext, self: unknown, args: unknown[]): KeyedValues {
  const { key } = context.wrapped.settings;
  if (!key) return keyValues(args, (index) => `arguments[${index}]`, context);
  const counted = key.apply(self, args);
  if (!(counted instanceof Promise)) return keyValues([counted], () => 'key()', context);
  // Its failure surfaces when the digest is awaited.
  counted.catch(() => undefined);
  const digest = async (): Promise<string> =>
    materialOf(
      '',
      await runAsync(
        settle(
          context,
          keyValues([await counted], () => 'key()', context),
        ),
      ),
    );
  return { text: '', files: [], later: [digest] };
}

function* textOf({ text, later }: KeyedValues): Steps<string> {
  return later.length === 0
    ? text
    : text + (yield* wait(Promise.all(later.map((digest) => digest())))).join();
}

function* settle(
  context: CallKeyContext,
  keyed: KeyedValues,
  deps: KeyedValues[] = [],
  captured: FileRef[] = [],
): Steps<KeyParts> {
  const inputs: KeyParts['inputs'] = [];
  const files = [...keyed.files, ...deps.flatMap((dep) => dep.files), ...captured];
  for (const [index, dep] of deps.entries()) inputs.push([`deps[${index}]`, sha256(yield* textOf(dep))]);
  for (const file of files)
    inputs.push([`file ${context.nameOf(file)}`, yield* digestPath(context.wrapped.dir, file.absolutePath)]);
  return { argsText: yield* textOf(keyed), inputs, files };
}

/** A promise only when content takes time to read. */
export function keyParts(
  context: CallKeyContext,
  files: FileRef[],
  keyed: KeyedValues,
): KeyParts | Promise<KeyParts> {
  const { deps } = context.wrapped.settings;
  if (!deps && keyed.files.length + keyed.later.length + files.length === 0)
    return { argsText: keyed.text, inputs: [] };
  const keyedDeps = deps?.map((dep, index) => keyValues([dep], () => `deps[${index}]`, context)) ?? [];
  return runEagerly(settle(context, keyed, keyedDeps, files));
}

/** The inputs as an entry records them. */
export function inputHashes({ inputs }: KeyParts): Record<string, string> {
  const hashes = new Map<string, string>();
  for (const [label, digest] of inputs) hashes.set(label, shortHash((hashes.get(label) ?? '') + digest));
  return Object.fromEntries(hashes);
}
