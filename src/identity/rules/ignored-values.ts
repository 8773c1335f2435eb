// What an ignored name holds does not count wherever it went, and with `ignoreCredentials` no credential does.
import { isObject } from '../../objects/shapes.js';
import { isCredential } from '../../text/credentials.js';
import { ALL_CREDENTIALS, withoutIgnored } from '../../text/ignored.js';
import { followPath, globalPlace, startOf } from '../runtime/paths.js';
import type { MaskedHash } from '../syntax/credentials.js';
import { type Context, type Rule, type Site, SKIPPED } from './rule.js';

const SHORTEST_UNIQUE = 8;

/** Ids are kept apart from secrets, because one that is passed as an argument is meant to count there. */
export const idsOf = (name: string): string => `${name} ids`;

/** A value is followed by its text, so only one that no other value would equal by chance: no date, word or path. */
function learn(name: string, value: unknown, context: Context, key = name): void {
  const { ignoredValues } = context.lessons;
  if (isObject(value) && Object.getPrototypeOf(value) === Object.prototype)
    for (const [inner, { value: field }] of Object.entries(Object.getOwnPropertyDescriptors(value)))
      if (typeof field === 'string') learn(name, field, context, inner);
  if (typeof value !== 'string' || value === '') return;
  const isId = /^(?=.*\d)(?=.*[a-z])([\w-]*[a-z\d]{16}[\w=-]*|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12})$/i.test(
    value,
  );
  // A `key` that is long enough to be looked for everywhere must look like a secret.
  const isLikeKey = value.length < SHORTEST_UNIQUE || (/\d/.test(value) && !/^[a-z]{4,}[-_ \d]/i.test(value));
  const isCalledSo = /(^|\.)(token|secret|auth)$/i.test(key) || (/(^|\.)key$/i.test(key) && isLikeKey);
  const isSecret = isCredential(key, value) || isCalledSo || /^process\.env\.(\w*API_?)?KEY$/.test(name);
  const under = isSecret ? name : idsOf(name);
  if (isSecret || isId) ignoredValues.set(under, (ignoredValues.get(under) ?? new Set<string>()).add(value));
}

/** V8 drops a variable that no function uses, so then its declaration is asked: its texts, and the variables that it reads. */
function learnByName(name: string, path: string[], site: Site, context: Context, depth = 0): void {
  const { program } = context;
  const [root = '', ...keys] = path;
  if (name.startsWith('package:')) return;
  const start = root === 'process' ? globalPlace(root) : startOf(program, site.fn, site.self, root);
  if (start) return learn(name, followPath(start, keys, { program, self: site.self })?.value, context);
  for (const script of depth < 2 ? (program.reader.scripts?.users() ?? []) : []) {
    const declaration = script.source.includes(root) ? script.ask('declarationOf', root, -1) : undefined;
    const only =
      declaration?.mentions.length === 1 && keys.length === 0 ? declaration.mentions[0]!.path : undefined;
    // In `const { KEY } = process.env`, the name is the last step.
    if (only)
      learnByName(
        name,
        only.join() === 'process,env' ? [...only, root] : only.slice(0, 3),
        site,
        context,
        depth + 1,
      );
    const literal =
      declaration &&
      new RegExp(`\\b${path.at(-1)!.replace(/\W/g, '\\$&')}\\s*[:=]\\s*(['"\`])([^\\\\\\n$]*?)\\1`).exec(
        script.source,
      );
    if (literal) learn(name, literal[2], context);
  }
}

/** Those in the environment, and those that the program spells out. */
function learnCredentials(context: Context): void {
  for (const [key, value = ''] of Object.entries(process.env))
    if (!key.endsWith('PWD') && isCredential(`env ${key}`, value))
      learn(ALL_CREDENTIALS, value, context, 'secret');
  for (const { source } of context.program.reader.scripts?.users() ?? [])
    for (const [, key = '', , value = ''] of source.matchAll(
      /\b(\w*(?:key|token|secret|password|auth)) *[:=] *(['"])([^\\\n]*?)\2/gi,
    ))
      if (isCredential(key, value)) learn(ALL_CREDENTIALS, value, context, 'secret');
}

const searched = new WeakSet<object>();

/** Looks up what the ignored names hold, as one function sees them. */
export function learnIgnoredValues(site: Site, context: Context): void {
  for (const name of context.ignore) {
    if (name !== ALL_CREDENTIALS) learnByName(name, name.split('.'), site, context);
    else if (!searched.has(context.program) && searched.add(context.program)) learnCredentials(context);
  }
}

/** The hash of some code, without the credentials that are written in it if those are ignored. */
export function hashUnder(
  ignore: readonly string[],
  { hash, masked }: { hash: string; masked?: MaskedHash },
): string {
  const isIgnored = (name: string): boolean => ignore.some((path) => path.split('.').at(-1) === name);
  return masked && (ignore.includes(ALL_CREDENTIALS) || masked.names.every(isIgnored)) ? masked.hash : hash;
}

export const ignoredValues: Rule = {
  name: 'ignored-values',
  since: 3,
  replacesField(value, position) {
    const { key, ignore } = position;
    if (ignore.length === 0 || typeof key !== 'string' || isObject(value)) return value;
    if (typeof value !== 'string' && value !== undefined && value !== null) return value;
    // One that is not set, as in CI, must count like one that is.
    const isVariable = /^process\.env\.\w+_(KEY|TOKEN|SECRET)$/.test(key);
    if (!isCredential(key, value && !isVariable ? value : 'a-key')) return value;
    const name = ignore.find((item) => item === ALL_CREDENTIALS || item === key.replace(/^[#_]+/, ''));
    if (name === undefined) return value;
    if (name !== ALL_CREDENTIALS || String(value).length >= SHORTEST_UNIQUE)
      learn(name, value, position, 'secret');
    return SKIPPED;
  },
  replacesPrimitive(value, { ignore, key, lessons }) {
    if (ignore.length === 0 || typeof value !== 'string') return value;
    // An argument that a package has bound to a function has no name to tell by.
    return withoutIgnored(
      value,
      key === 'bound' ? 'secret word' : key,
      [...ignore, ...ignore.map(idsOf)],
      lessons.ignoredValues,
    );
  },
};
