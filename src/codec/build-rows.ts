import { BoundedMap } from '../objects/bounded-map.js';
import { attempt } from '../errors/errors.js';
import type { Fields } from '../objects/shapes.js';

export type Values<T = unknown> = ArrayLike<T>;

/** The values of one field, with the last step of their decoding still to do. */
export type Field =
  | [form: 'plain', values: Values]
  | [form: 'divided', integers: Values<number>, divisor: number]
  | [form: 'lookedUp', indices: Values<number>, values: Values]
  | [form: 'sliced', lengths: Values<number>, text: string]
  | [form: 'interleaved', groupOfEach: Values<number>, groups: Values[]];

type Builder = (template: Fields, keys: string[], fields: Field[], count: number) => Fields[];

/** Below this many cells, compiling a builder takes longer than it saves. */
const FEW_CELLS = 2000;
/** V8 keeps an object with more fields than this as a dictionary, for which a builder does nothing. */
const MOST_FIELDS = 127;

/** How a builder reads a cell. `#` is the field's number, `a` and `b` are its two parts, and `at` is how far it has got. */
const CELLS: Record<Field[0], string> = {
  plain: 'a#[i]',
  divided: 'a#[i] / b#',
  lookedUp: 'b#[a#[i]]',
  sliced: 'b#.slice(at#, at# += a#[i])',
  interleaved: 'b#[a#[i]][at#[a#[i]]++]',
};

const builders = new BoundedMap<string, Builder | undefined>(200);
let compiled = 0;

/**
 * One loop with a line for each field is several times as fast as a loop over the fields, since V8 learns each
 * line's key. Its text is made of `CELLS` and numbers alone: keys and values, which come from the cache, are arguments.
 */
function compile(forms: Field[0][]): Builder {
  const each = (line: (form: Field[0]) => string): string =>
    forms.map((form, index) => line(form).replaceAll('#', String(index))).join('');
  // The number keeps V8 from sharing what it has learnt between tables with other keys.
  const body = `/* ${compiled++} */ ${each((form) => `var k# = keys[#], a# = fields[#][1], b# = fields[#][2], at# = ${form === 'interleaved' ? 'new Uint32Array(b#.length)' : 0};`)}
    var rows = new Array(count);
    for (var i = 0; i < count; i++) { var row = { ...template }; ${each((form) => `row[k#] = ${CELLS[form]};`)} rows[i] = row; }
    return rows;`;
  // eslint-disable-next-line @typescript-eslint/no-implied-eval
  return new Function('template', 'keys', 'fields', 'count', body) as Builder;
}

export function valuesOf(field: Field): Values {
  if (field[0] === 'plain') return field[1];
  const numbers = field[1];
  const values = new Array<unknown>(numbers.length);
  if (field[0] === 'divided') {
    for (let index = 0; index < values.length; index++) values[index] = numbers[index]! / field[2];
  } else if (field[0] === 'lookedUp') {
    for (let index = 0; index < values.length; index++) values[index] = field[2][numbers[index]!];
  } else if (field[0] === 'interleaved') {
    const taken = new Uint32Array(field[2].length);
    for (let index = 0; index < values.length; index++)
      values[index] = field[2][numbers[index]!]![taken[numbers[index]!]!++];
  } else {
    for (let index = 0, at = 0; index < values.length; index++)
      values[index] = field[2].slice(at, (at += numbers[index]!));
  }
  return values;
}

function buildPlainly(template: Fields, keys: string[], fields: Field[], count: number): Fields[] {
  const columns = fields.map(valuesOf);
  const rows = new Array<Fields>(count);
  for (let index = 0; index < count; index++) {
    const row = { ...template };
    for (let field = 0; field < keys.length; field++) row[keys[field]!] = columns[field]![index];
    rows[index] = row;
  }
  return rows;
}

export function buildRows(keys: string[], fields: Field[], count: number): Fields[] {
  // Cloning a template gives every row its final shape in one step. It comes from JSON.parse, which keeps the fields
  // inside the object, and an own `__proto__` as a field. A literal with computed keys is eight times as slow when cold.
  const template = JSON.parse(`{${keys.map((key) => `${JSON.stringify(key)}:null`).join()}}`) as Fields;
  const forms = fields.map(([form]) => form);
  const isWorthIt = count * keys.length >= FEW_CELLS && keys.length <= MOST_FIELDS;
  // A runtime may forbid code from text.
  const builder =
    isWorthIt && builders.obtain(JSON.stringify([keys, forms]), () => attempt(() => compile(forms)));
  return (builder || buildPlainly)(template, Object.keys(template), fields, count);
}
