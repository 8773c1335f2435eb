import { type Fields, tagOf } from '../../objects/shapes.js';
import { isTemporal } from '../language.js';
import { valueType } from '../types.js';
import { StandIn } from './shared.js';

// Temporal, the runtime's own or a polyfill's.

interface Temporal {
  toString(options?: object): string;
}

type Form = string | Fields;

const DURATION_FIELDS =
  'years months weeks days hours minutes seconds milliseconds microseconds nanoseconds'.split(' ');

/** What the class's `from` takes back. The text of a duration would carry 1500 ms over into seconds. */
function formOf(value: Temporal): Form {
  if (tagOf(value) !== 'Temporal.Duration') return value.toString({ calendarName: 'always' });
  return Object.fromEntries(DURATION_FIELDS.map((name) => [name, (value as unknown as Fields)[name]]));
}

export const temporal = valueType<Temporal, [classIndex: number, kind: string, form: Form, text?: string]>({
  name: 'Temporal',
  is: isTemporal,
  isExact: true,
  isAfterFormat1: true,
  key: (value) => [String(tagOf(value)), JSON.stringify(formOf(value))],
  storage: {
    tag: 'temporal',
    pack(value, writer) {
      const form = formOf(value);
      const fields: [number, string, Form] = [writer.classOf(value), String(tagOf(value)), form];
      return typeof form === 'string' ? fields : [...fields, value.toString()];
    },
    unpack([classIndex, kind, form, text], reader) {
      if (reader.isLenient) return new StandIn(text ?? (form as string).replace('[u-ca=iso8601]', ''));
      const maker = reader.classAt(classIndex) as unknown as {
        prototype: object;
        from(form: Form): Temporal;
      };
      if (!kind.startsWith('Temporal.') || tagOf(maker.prototype) !== kind) throw new TypeError(`No ${kind}`);
      return maker.from(form);
    },
    extraKeys: (value) => Object.keys(value).filter((key) => !/^_\w+_$/.test(key)),
    isStandard: () => true,
  },
  preview: (value) => value.toString(),
  json: (value) => value.toString(),
});
