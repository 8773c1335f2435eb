// A captured value that a serializer, or a row of the table of types, keys as a whole.
import { attempt } from '../../errors/errors.js';
import { Canonicalizer, type Hooks, serialize, type Step, Unkeyable } from '../../key/canonical.js';
import { classOf, privateStateOf, sourceOf } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import type { TypeWith } from '../../values/table.js';
import { WatchedValue, watchedAt, type Contents } from './watched-value.js';
import { MOST_WATCHED, sample, sampledIndices } from './contents.js';

/** Keys plain data, and refuses whatever would have to be traced. */
function dataHooks(scriptFolder: string): Hooks {
  const refuse = (_value: unknown, steps: Step[] = []): never => {
    throw new Unkeyable('no plain data', steps);
  };
  return {
    policy: { kind: 'argument' },
    scriptFolder,
    function: refuse,
    later: refuse,
    file: refuse,
    instance: (value, _hasFields, steps) =>
      privateStateOf(classOf(value)) === 'none'
        ? sha256(sourceOf(classOf(value) ?? Object))
        : refuse(value, steps),
  };
}

/** Nothing if a part of it cannot be keyed. */
export const exactHash = (value: object, type: TypeWith<'key'>, folder: string): string | undefined =>
  attempt(() => sha256(serialize(type.key(value, new Canonicalizer(dataHooks(folder))))));

/** For the numbers that JSON lacks. */
const spellOut = (_: string, item: unknown): unknown =>
  typeof item === 'bigint' || (typeof item === 'number' && !Number.isFinite(item)) ? [String(item)] : item;

/** Holds the value's hash, or for a large table that of its shape and some of its rows. */
export function watchedExact(value: object, type: TypeWith<'key'>, folder: string): WatchedValue {
  function read(): Contents {
    const frame = attempt(() => type.frame?.(value));
    if (!frame || frame.length * frame.columns.length <= MOST_WATCHED)
      return [exactHash(value, type, folder)];
    const rows = (): unknown[][] => sampledIndices(frame.length).map((index) => frame.at(index));
    const text = (): string => `${frame.length} ${String(frame.columns)} ${JSON.stringify(rows(), spellOut)}`;
    return sample([attempt(text)]);
  }
  return watchedAt(value, `exact ${type.name}`, () => new WatchedValue('value', read));
}
