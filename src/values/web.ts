import { tagOf } from '../objects/shapes.js';
import { type KeyWriter, type ValueType, valueType } from './types.js';

// The web platform's types, but for those of `fetch`.

/** Known by its tag, since a look at the class itself may make Node load it. */
export function webClass(name: string): Pick<ValueType, 'name' | 'is' | 'isWeb'> {
  return { name, is: (value) => tagOf(value) === name, isWeb: true };
}

function hasTagPrefix(value: object, prefix: string): boolean {
  const tag = tagOf(value);
  return typeof tag === 'string' && tag.startsWith(prefix);
}

export const entriesKey = (value: Iterable<unknown>, writer: KeyWriter): unknown[] => [
  tagOf(value),
  writer.inner([...value], 'entries()'),
];

export const refusedKey = (value: object, writer: KeyWriter): never =>
  writer.refuse(`a ${String(tagOf(value))}`);

/** The text of a duration carries 1500 ms over into seconds, though its fields do not. */
function carriedFields(value: object): unknown[] {
  if (tagOf(value) !== 'Temporal.Duration') return [];
  const fields = ['milliseconds', 'microseconds', 'nanoseconds'].map(
    (name) => Reflect.get(value, name) as number,
  );
  return fields.some((amount) => Math.abs(amount) >= 1000) ? fields : [];
}

export const WEB_TYPES = [
  valueType<URL, [href: string]>({
    ...webClass('URL'),
    key: (value) => ['URL', value.href],
    storage: { tag: 'url', pack: (value) => [value.href], unpack: ([href]) => new URL(href) },
    copy: (value) => new URL(value.href),
    preview: (value, previewer) => previewer.text(value.toString()),
    json: (value) => value.toJSON(),
  }),
  valueType<URLSearchParams, [query: string]>({
    ...webClass('URLSearchParams'),
    key: entriesKey,
    storage: {
      tag: 'query',
      pack: (value) => [value.toString()],
      unpack: ([query]) => new URLSearchParams(query),
    },
    copy: (value) => new URLSearchParams(value),
    preview: (value, previewer) => previewer.text(value.toString()),
    json: (value) => value.toString(),
  }),
  valueType<DOMException, [message: string, name: string]>({
    ...webClass('DOMException'),
    storage: {
      tag: 'exception',
      pack: (value) => [value.message, value.name],
      unpack: ([message, name]) => new DOMException(message, name),
    },
  }),
  valueType<InstanceType<typeof TextDecoder>>({
    ...webClass('TextDecoder'),
    key: ({ encoding, fatal, ignoreBOM }) => ['TextDecoder', encoding, fatal, ignoreBOM],
  }),
  valueType<object>({ ...webClass('TextEncoder'), key: () => ['TextEncoder'] }),
  valueType<object>({ ...webClass('ReadableStream'), key: refusedKey }),
  valueType<object>({ ...webClass('WritableStream'), key: refusedKey }),
  valueType<{ toJSON(): string }>({
    ...webClass('Temporal'),
    is: (value) => hasTagPrefix(value, 'Temporal.'),
    key: (value) => [tagOf(value), value.toJSON(), ...carriedFields(value)],
  }),
  valueType<{ resolvedOptions(): object }>({
    ...webClass('Intl'),
    is: (value) => hasTagPrefix(value, 'Intl.') && 'resolvedOptions' in value,
    key: (value, writer) => [tagOf(value), writer.inner(value.resolvedOptions(), 'resolvedOptions()')],
  }),
];
