// What `ignoreCredentials` leaves out. Unlike `redact.ts`, which hides all that may be secret, this must never take
// something that chooses the data, such as `sortKey`, `pageToken` or `maxTokens`.

/** Stands where a credential was. */
export const CREDENTIAL = '<credential>';

/** How a name ends, in lower case and with a space between its words. */
const CERTAIN =
  /(^| )((api|access|secret|private|subscription|license|auth) ?key( id)?|(api|access|auth|bearer|refresh|id|session|security|private|oauth|bot|personal) ?token|(client|api|app|consumer) ?secret|authorization|password|passwd|passphrase)$/;
/** Such a name is a credential's only if its value looks like one. */
const LIKELY =
  /(^| )(key|token|secret|auth|pass|pwd|jwt|appid|bearer|credentials?|sig|signature|cookie|pat)$/;
/** With one of these words, a key or a token picks data. */
const OF_DATA =
  /\b(pag(e|ing|ination)|next|prev(ious)?|continu\w+|cursor|scroll|skip|delta|sync|resum\w+|marker|offset|after|before|since|until|start|end|stop|last|from|to|base|quote|sort|group|join|partition|primary|foreign|row|column|object|file|s3|cache|idempotency|lookup|search|project|issue|item|record|series|dataset|cls|sep|pad|eos|bos|unk|mask|public)\b/;
/** The prefixes that common services give their keys. */
const KNOWN = String.raw`(?:[sr]k[-_]|gh[pousr]_|github_pat_|glpat-|xox[a-z]-|hf_|gsk_|AKIA|AIza)[\w-]{16,}|eyJ[\w-]{8,}\.[\w-]{8,}\.[\w-]+`;
const WHOLLY_KNOWN = new RegExp(`^(${KNOWN})$`);
const SCHEME = /^(Bearer|Basic) [\w.~+/=-]+$/;

const wordsIn = (name: string): string =>
  name
    .replace(/([a-z\d])([A-Z])/g, '$1 $2')
    .toLowerCase()
    .replace(/[^a-z\d]+/g, ' ')
    .trim();

/** Whether a variable, a field, a header or a parameter of this name holds a key, a token or a password. */
export function isCredential(name: string, value: string): boolean {
  const words = wordsIn(name);
  if (value === '' || value.length > 8000) return false;
  if (CERTAIN.test(words)) return true;
  if (OF_DATA.test(words) || /\n/.test(value)) return false;
  const isMixed = /\d/.test(value) && /[a-z]/i.test(value);
  if (
    isMixed &&
    ((WHOLLY_KNOWN.test(value) && /[a-z\d]{12}/i.test(value)) || (SCHEME.test(value) && value.length > 24))
  )
    return true;
  if (!LIKELY.test(words)) return false;
  // A `key` is most often a lookup's, such as 'sales_2024'.
  if (/(^| )key$/.test(words))
    return (
      /^[sr]k[-_]|(^|[-_])(key|secret)\d*([-_]|$)/i.test(value) || (isMixed && /[a-z\d]{16}/i.test(value))
    );
  if (words.endsWith('cookie')) return /(^|; *)[\w.-]*(sess|sid|token|auth)[\w.-]*=/i.test(value);
  // A word, a number, a path, a ticker or a coin's address is data.
  const isData = /^([-+\d.]+|0x\w+|\.*\/.*|[A-Z\d-]{1,12})$/.test(value);
  return !isData && /^[\w.~+/=:-]+$/.test(value) && /\d|key|token|secret|.{20}/i.test(value);
}

/** A URL or a connection string, without its password and the credentials in its query. Other text stays as it is. */
export function withoutCredentials(text: string): string {
  if (!/^[a-z][\w+.-]*:\/\/\S+$|^\/\S*\?\S+$/i.test(text)) return text;
  return text
    .replace(/^([^/]*\/\/[^/?#:@]*:)[^/?#]*@/, `$1${CREDENTIAL}@`)
    .replace(/([?&])([^=&#]+)=([^&#]*)/g, (pair: string, lead: string, name: string, value: string) =>
      isCredential(name, value) ? `${lead}${name}=${CREDENTIAL}` : pair,
    );
}
