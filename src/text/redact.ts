export const REDACTED = '***';

const SECRET_WORDS =
  /token|secret|passw|passphrase|credential|authoriz|cookie|signature|session|apikey|accesskey|privatekey|bearer|key$/;
const SECRET_PARTS = /^(key|auth|sig|pass|pwd|pw|jwt|otp|pin|appid|sid|hmac)$/;

export function isSecretName(name: string): boolean {
  const parts = name
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .toLowerCase()
    .split(/[^a-z]+/);
  return SECRET_WORDS.test(parts.join('')) || parts.some((part) => SECRET_PARTS.test(part));
}

/** A long mix of letters and digits, or digits among mixed case. `sales_by_region_2024_final` is neither. */
function looksRandom(run: string): boolean {
  const isLongMix = run
    .split(/[-_]/)
    .some((part) => part.length >= 24 && /\d/.test(part) && /[a-z]/i.test(part));
  return isLongMix || (/\d/.test(run) && (run.match(/[a-z][A-Z]|\d[a-zA-Z]|[a-zA-Z]\d/g)?.length ?? 0) >= 8);
}

/** Long runs that mix letters and digits, and the prefixes that common services give their keys. */
function redactTokens(text: string): string {
  return text
    .replace(/\b(Bearer|Basic)\s+[\w.~+/=-]{4,}/g, `$1 ${REDACTED}`)
    .replace(/\b(?:[spr]k[-_]|gh[pousr]_|github_pat_|glpat-|xox[a-z]-|AKIA|AIza|eyJ)[\w.-]{8,}/g, REDACTED)
    .replace(/[\w-]{24,}/g, (run) => (looksRandom(run) ? REDACTED : run));
}

/** Hides the rest of a line from its first secret `Name:` on. */
function redactHeader(line: string): string {
  for (const match of line.matchAll(/(?:^|[,;'"]\s*|-H\s+)([\w-]{1,64}):(?!\/\/) *(?=\S)/g))
    if (isSecretName(match[1]!)) return line.slice(0, match.index + match[0].length) + REDACTED;
  return line;
}

/** A value may be quoted, and may hold a comma. */
function redactPairs(text: string): string {
  let [shown, end] = ['', 0];
  const value = /(?:'[^']*'|"[^"]*")?[^&;#\s>]*/y;
  for (const match of text.matchAll(/(?<=^|[?&;#,\s'"])([\w.%[\]-]{1,64})=/g)) {
    if (match.index < end || !isSecretName(match[1]!)) continue;
    value.lastIndex = match.index + match[0].length;
    shown += text.slice(end, value.lastIndex) + REDACTED;
    value.exec(text);
    end = value.lastIndex;
  }
  return shown + text.slice(end);
}

/** A command line's flag, or a header's name, whose value is a secret and comes next. */
const isSecretFlag = (word: unknown): boolean =>
  typeof word === 'string' && /^((--?|x-)[a-z][\w-]*|authorization)$/i.test(word) && isSecretName(word);

/** The flags by which curl and its like take `user:password`. Other programs use them for harmless things. */
const LOGIN_FLAG = String.raw`(?:-[a-zA-Z]*[uU]|-a|--(?:proxy-)?user)`;
const LOGIN_IN_TEXT = new RegExp(
  String.raw`((?:^|[\s'"])(?:${LOGIN_FLAG}(?:=|\s+)|-[uU]))(?:'[^':]*:[^']*'?|"[^":]*:[^"]*"?|[^\s:]*:(?!//)(?:'[^']*'?|"[^"]*"?|\\.|\S)*)`,
  'g',
);
const WHOLE_LOGIN_FLAG = new RegExp(`^${LOGIN_FLAG}$`);
/** In a record such as `{ name: 'X-Api-Key', value }`: the fields that say what it is, and those that hold it. */
const LABELS = /^(name|key|header|header_?name|param(eter)?(_?(name|key))?|field)$/i;
const VALUES = /^(val|value|values|\w+_?value)$/i;

/** Whether a member of a list or a record is a secret: by its name, by what comes before it, or by a label beside it. */
export function isSecretAt(holder: object, key: string | number): boolean {
  const own = (name: string | number): unknown => Object.getOwnPropertyDescriptor(holder, name)?.value;
  const isLabel = (word: unknown): boolean => typeof word === 'string' && isSecretName(word);
  if (typeof key === 'string')
    return (
      isSecretName(key) ||
      (VALUES.test(key) && Object.keys(holder).some((name) => LABELS.test(name) && isLabel(own(name))))
    );
  const [before, value] = [own(key - 1), own(key)];
  if (typeof before !== 'string') return false;
  if (WHOLE_LOGIN_FLAG.test(before)) return typeof value === 'string' && /^[^:]*:(?!\/\/)/.test(value);
  // Headers and query strings also come as pairs, or as one list of names and values.
  const isPaired = key % 2 === 1 && Number(own('length')) % 2 === 0;
  const isName = own('length') === 2 || /^[a-z]+(-[a-z]+)*$/i.test(before);
  return isSecretFlag(before) || (isPaired && isName && isLabel(before));
}

/** Hides userinfo, tokens, and the values of secret-looking pairs, flags and headers, in a URL or in any text around one. */
export function redactText(text: string): string {
  const hidden = text
    // A password may hold any character. Only a port, or no colon at all, shows that an `@` is part of the path.
    .replace(/(:\/\/)(?:[^\s/?#:[]*:(?!\d+[/?])\S{0,200}|[^\s/?#]*)@/g, `$1${REDACTED}@`)
    .replace(
      /(^|\s)(--?[a-z][\w-]{1,64}) +(?:'[^']*'?|"[^"]*"?|[^\s-]\S*)/gi,
      (pair: string, lead: string, flag: string) =>
        isSecretName(flag) ? `${lead}${flag} ${REDACTED}` : pair,
    )
    .replace(/^(--(?:proxy-)?user=|-[uU])[^\s:]*:.*/s, `$1${REDACTED}`)
    .replace(LOGIN_IN_TEXT, `$1${REDACTED}`)
    .replace(/^[^]*$/, redactPairs)
    .replace(
      /(^|[?&;#\s])([\w.%[\]-]{1,64})=([^&;#\s>]*)/g,
      (pair: string, lead: string, name: string, value: string) => {
        if (name === 'code' && value.length >= 12) return `${lead}${name}=${REDACTED}`;
        // A value may be a URL of its own, as in `?next=…`.
        const inner = value.replace(/%(3f|3d|26|3a|2f|40)/gi, (escape) => decodeURIComponent(escape));
        const nested = [...inner.matchAll(/[?&]([\w.-]{1,64})=/g)].some(([, key = '']) => isSecretName(key));
        return nested || /:\/\/[^/]*@/.test(inner) ? `${lead}${name}=${REDACTED}` : pair;
      },
    )
    .replace(/"([\w-]{1,64})"(\s*:\s*)"[^"]*"?/g, (pair: string, name: string, colon: string) =>
      isSecretName(name) ? `"${name}"${colon}"${REDACTED}"` : pair,
    );
  return redactTokens(hidden).replace(/.+/g, redactHeader);
}
