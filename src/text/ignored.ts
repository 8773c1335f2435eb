import { CREDENTIAL, isCredential, withoutCredentials } from './credentials.js';
import { isSecretName } from './redact.js';

/** Stands for `ignoreCredentials` in a list of ignored names. */
export const ALL_CREDENTIALS = 'credentials:';

/** A shorter value may stand in other text by chance. */
const SHORTEST_UNIQUE = 8;

/** The text without what the ignored names hold, by `values`. `key` is the name that the text stands under. */
export function withoutIgnored(
  text: string,
  key: unknown,
  ignore: readonly string[],
  values: ReadonlyMap<string, Set<string>>,
): string {
  const name = typeof key === 'string' ? key : '';
  const [, encoded] = /^Basic ([\w+/=]+)$/.exec(text) ?? [];
  const plain = encoded ? `Basic ${Buffer.from(encoded, 'base64').toString()}` : text;
  let masked = plain;
  for (const value of ignore
    .flatMap((each) => [...(values.get(each) ?? [])])
    .sort((a, b) => b.length - a.length)) {
    for (const spelling of [value, encodeURIComponent(value.toWellFormed())]) {
      if (!masked.includes(spelling)) continue;
      // A short one goes only where it is a whole word in a secret's place: a header, or a query's parameter.
      const inPlace = (word: string, at: number): string =>
        word === spelling &&
        (isSecretName(name) || isSecretName(/[\w-]+(?==$)/.exec(masked.slice(0, at))?.[0] ?? ''))
          ? CREDENTIAL
          : word;
      masked =
        value.length >= SHORTEST_UNIQUE
          ? masked.replaceAll(spelling, CREDENTIAL)
          : masked.replace(/[^\s:=&]+/g, inPlace);
    }
  }
  if (masked === plain) masked = text;
  if (!ignore.includes(ALL_CREDENTIALS)) return masked;
  return isCredential(name, text) ? CREDENTIAL : withoutCredentials(masked);
}
