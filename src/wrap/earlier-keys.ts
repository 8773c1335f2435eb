import type { FunctionRecord, IdentityChange } from '../call/notes/record.js';
import type { Alias } from '../call/types.js';
import { hashParts, type Identity } from '../identity/identity.js';
import { type Steps, wait } from '../async/steps.js';
import { aliasOf } from '../key/parts.js';
import { earlierAliases, type Rekey } from '../releases/index.js';
import { argsAsPassed, type KeyedCall } from './argument-guard.js';
import { CallKeyContext } from './key-context.js';

// An entry may lie under an earlier key: from before a change that was declared harmless, or from an earlier release.

const MOST_KEPT_IDENTITIES = 16;

export function partsBefore(parts: Identity['parts'], changes: IdentityChange['parts']): Identity['parts'] {
  const before = { ...parts };
  for (const [label, [hash]] of Object.entries(changes)) {
    if (hash === null) delete before[label];
    else before[label] = hash;
  }
  return before;
}

/** The hashes that an identity had before the changes that were kept. A change applies to each wrapper of a factory. */
export function keptHashes(
  { kept }: FunctionRecord,
  { hash, parts, salt }: Pick<Identity, 'hash' | 'parts' | 'salt'>,
): string[] {
  const found = new Map<string, Identity['parts']>([[hash, parts]]);
  for (const [current, currentParts] of found) {
    for (const change of found.size < MOST_KEPT_IDENTITIES ? kept : []) {
      const changes = Object.entries(change.parts);
      const applies =
        changes.length > 0 && changes.every(([label, [, after]]) => (currentParts[label] ?? null) === after);
      const earlier = partsBefore(currentParts, change.parts);
      if (change.to.hash === current) found.set(change.from.hash, earlier);
      else if (applies && salt !== undefined) found.set(hashParts(salt, earlier), earlier);
    }
  }
  return [...found.keys()].slice(1);
}

function* rekey(call: KeyedCall, ...[overridesFor, files]: Parameters<Rekey>): ReturnType<Rekey> {
  const context = new CallKeyContext(call);
  // No earlier release left anything out of an argument.
  const asGiven = { text: undefined, ownKeysOf: undefined, withoutCredentials: (args: unknown[]) => args };
  Object.assign(context, asGiven, overridesFor(context));
  try {
    const args = argsAsPassed(call);
    if (!args) return undefined;
    // The user's `key` function is not called again without need.
    const isSame =
      !call.copies && call.wrapped.settings.key && !/\\u0000root|<credential>/.test(call.keyed!.text);
    const keyed = isSame ? call.keyed! : context.keyArguments(call.self, args);
    return { parts: yield* wait(context.keyParts(keyed, files)), traced: context.traced };
  } catch {
    // The release could not key these arguments, so it has stored nothing for them.
    return undefined;
  }
}

export function* findAliases(call: KeyedCall): Steps<Alias[]> {
  const { cache, identity, wrapped, parts } = call;
  const record = yield* cache.earlierRecord();
  const kept = keptHashes(record, identity);
  const earlier = {
    cache,
    identity,
    wrapped,
    record,
    kept,
    keptBefore: keptHashes.bind(null, record),
    rekey: rekey.bind(null, call),
  };
  // No earlier release had batches or updates.
  const released = call.role || wrapped.settings.update ? [] : yield* earlierAliases(earlier);
  const aliases = [...kept.map((hash) => aliasOf(hash, parts)), ...released];
  return aliases.filter(({ key }) => key !== call.key);
}
