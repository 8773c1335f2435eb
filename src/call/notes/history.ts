import { ORDER, RULES_VERSION } from '../../identity/identity.js';
import { type Awaitable, quietly, runEagerly, type Steps, unlessPending, wait } from '../../async/steps.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import type { Store } from '../../store/types.js';
import { oncePerName } from './notes.js';
import {
  emptyRecord,
  type ExpiryPolicy,
  type FunctionRecord,
  MOST_IDENTITIES,
  noteChanges,
  readRecord,
  type RecordedIdentity,
  updateRecord,
} from './record.js';
import type { Ttl } from '../settings/settings.js';

/** What this process knows of one name in one store. All wrappers with that name share it. */
interface History {
  /** The record as earlier runs left it. */
  earlier?: FunctionRecord | Promise<FunctionRecord>;
  changesSeen: number;
  /** The code that each script has run in this process. */
  codes: Map<string, Set<string>>;
  identities: Set<string>;
  ttlsNoted: Set<Ttl>;
}

const RUN = Math.random().toString(36).slice(2, 8);
const histories = oncePerName((): History => ({
  changesSeen: 0,
  codes: new Map(),
  identities: new Set(),
  ttlsNoted: new Set(),
}));

function historyOf(store: Store, name: string): History {
  const history = histories(store, name);
  if (history.changesSeen !== noteChanges.count) history.earlier = undefined;
  history.changesSeen = noteChanges.count;
  return history;
}

/** The record from before this process added to it. Never fails: the read of the entry reports a failing store. */
export function earlierRecord(store: Store, name: string): Steps<FunctionRecord> {
  const history = historyOf(store, name);
  function* read(): Steps<FunctionRecord> {
    try {
      return (history.earlier = yield* readRecord(store, name));
    } catch {
      return (history.earlier = emptyRecord(false));
    }
  }
  return wait((history.earlier = unlessPending(history.earlier) ?? runEagerly(read())));
}

/** The hashes of the identities that have hit or stored a result in this process. */
export const identitiesInUse = (store: Store, name: string): ReadonlySet<string> =>
  histories(store, name).identities;

/** Notes the new TTL of a function that did not run because its caller hit, so that `ls` and `prune` use it. */
export function noteTtlChange(store: Store, name: string, before: Ttl, ttl: Ttl): Awaitable<void> {
  const { ttlsNoted } = historyOf(store, name);
  if (ttlsNoted.has(ttl)) return undefined;
  ttlsNoted.add(ttl);
  return quietly(() =>
    updateRecord(store, name, ({ versions }) => {
      const outdated = versions.filter(
        (old) => old.ttl !== ttl && (old.ttl === before || versions.length === 1),
      );
      for (const version of outdated) version.ttl = ttl;
      return outdated.length > 0;
    }),
  );
}

/** Notes that a script has run an identity. Writes only when the record does not say so already. */
export function recordIdentity(
  store: Store,
  name: string,
  script: string,
  identity: RecordedIdentity & ExpiryPolicy,
): Awaitable<void> {
  const history = historyOf(store, name);
  const codes = getOrCreate(history.codes, script, () => new Set()).add(identity.code);
  if (history.identities.size < 10 * MOST_IDENTITIES) history.identities.add(identity.hash);
  return updateRecord(store, name, (record) => {
    history.earlier ??= { ...record, adopted: { ...record.adopted } };
    const { versions, scripts } = record;
    const known = versions.find(({ hash }) => hash === identity.hash);
    const isCurrent = Object.hasOwn(scripts, script) && scripts[script]!.includes(identity.code);
    const { ttl, grace, hasTtl } = identity;
    // A name may have changed, which leaves the hash as it is.
    const isNamedSo = known?.parts[ORDER] === identity.parts[ORDER];
    if (isCurrent && isNamedSo && known?.ttl === ttl && known.grace === grace && known.hasTtl === hasTtl)
      return false;
    // Use what was known before this call stored its entry, or that entry would be taken for an old release's.
    if (versions.length === 0 && !(history.earlier instanceof Promise))
      record.oldestRules = history.earlier.oldestRules;
    const others = versions.filter((other) => other !== known).slice(0, MOST_IDENTITIES - 1);
    record.versions = [
      { ...identity, causes: undefined, marks: identity.causes?.marks(), rules: RULES_VERSION, run: RUN },
      ...others,
    ];
    record.scripts = { ...scripts, [script]: [...codes] };
    return true;
  });
}
