// Finds, in a package's text, the names under which it keeps something for itself. It parses nothing, as bundles are large.

export interface OwnNames {
  /** The fields of `this` that hold nothing that the user gave. */
  fields: string[];
  /** The fields, variables and keys that are set from chance or the clock, perhaps only as a default. */
  others: string[];
}

const CHANCE =
  /Math\.random|random(Bytes|UUID|Int|Id|String|Index|Hex)\b|getRandomValues|uuid\w*\)?\(|nanoid|Date\.now|new Date\(\)|performance\.now|hrtime|process\.(pid|uptime)|mkdtemp/i;
const ASSIGNMENT = /(this\.|(?<![\w$.#]))(#?[A-Za-z_$][\w$]+)\s*(\+\+|--|[-+*/|?]*=(?![=>])|:)\s*/g;
const EMPTY = /^(null|undefined|void 0|0|''|""|\{\}|new Map(\(\))?|Object\.create\(null\))$/;
const LONGEST_EXPRESSION = 200;

function expressionAt(text: string, start: number): string {
  let [end, depth] = [start, 0];
  for (; end < Math.min(text.length, start + LONGEST_EXPRESSION); end++) {
    depth += Number('([{'.includes(text[end]!)) - Number(')]}'.includes(text[end]!));
    if (depth < 0 || (depth === 0 && ',;\n'.includes(text[end]!))) break;
  }
  return text
    .slice(start, end)
    .replace(/\/\*.*?\*\//g, '')
    .trim();
}

/** Whether it is made of calls and literals alone, so that no value of the user's can have gone into it. */
const usesNoVariable = (expression: string): boolean =>
  !/[A-Za-z_]/.test(
    expression.replace(
      /'[^']*'|"[^"]*"|`[^`$]*|\}[^`$]*`|new |process\.pid|\(0, [\w$.]+\)|[\w$.]+\(|\b\d\w*/g,
      '',
    ),
  );

/** A tally is never read. A memo is looked into just before each write. */
function isTallyOrMemo(text: string, name: string, values: string[]): boolean {
  const [, ...uses] = text.split(new RegExp(`\\.${name.replaceAll('$', '\\$')}\\b`));
  if (!values.every((value) => EMPTY.test(value) || value === 'step')) return false;
  if (values.includes('step')) return uses.every((rest) => /^\s*(\+\+|\+= ?1|= ?0)\s*[;\n}]/.test(rest));
  const isWrite = (rest = ''): boolean => /^(\.set\(|\[[^\]]*\]\s*=[^=])/.test(rest);
  const follows = (before = ''): boolean =>
    /^(\.(get|has)\(|\[|\))/.test(before) && !isWrite(before) && before.length < 500;
  const isCache = /^class \w*(Cache|Store|Map)\b/i.test(text);
  return (
    /cache|memo/i.test(name) &&
    !isCache &&
    uses.some(isWrite) &&
    uses.every((rest, at) => !isWrite(rest) || follows(uses[at - 1]))
  );
}

export function ownNamesIn(text: string): OwnNames {
  const assigned = new Map<string, { values: string[]; isField: boolean }>();
  for (const { 0: match, 1: owner, 2: name = '', 3: operator = '', index } of text.matchAll(ASSIGNMENT)) {
    const value = /^(\+\+|--)$/.test(operator) ? '1' : expressionAt(text, index + match.length);
    const known = assigned.get(name) ?? { values: [], isField: false };
    known.values.push(/^[-+*/]/.test(operator) ? (value === '1' ? 'step' : 'sum') : value);
    // A class may declare a field without `this`.
    known.isField ||= owner !== '' || (operator === '=' && text.startsWith('class'));
    assigned.set(name, known);
  }
  const names: OwnNames = { fields: [], others: [] };
  // `assign(this, …)` and `this[key] =` may set any field. With `toString` or the like, the object may be a random id.
  const isOpen = /assign\(this|this\[\w+\] *=|\b(toString|toJSON|valueOf)\(\) *\{/.test(text);
  for (const [name, { values, isField }] of assigned) {
    const filled = values.filter((value) => !EMPTY.test(value));
    const isChance =
      filled.length > 0 && filled.every((value) => CHANCE.test(value) && !/=>|function/.test(value));
    if (isChance) names.others.push(name);
    if (isField && !isOpen && (isChance ? filled.every(usesNoVariable) : isTallyOrMemo(text, name, values)))
      names.fields.push(name);
  }
  return names;
}
