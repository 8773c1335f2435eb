import { BoundedMap } from '../../objects/bounded-map.js';
import { type Awaitable, quietly, runEagerly, type Steps, unlessPending, wait } from '../../async/steps.js';
import { MOST_NAMES, type Store } from '../../store/types.js';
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
  ttlsNoted: Set<Ttl>;
}

const RUN = Math.random().toString(36).slice(2, 8);
const histories = new WeakMap<Store, Map<string, History>>();

function historyOf(store: Store, name: string): History {
  const byName = histories.get(store) ?? new BoundedMap<string, History>(MOST_NAMES);
  const history = byName.get(name) ?? {
    changesSeen: noteChanges.count,
    codes: new Map<string, Set<string>>(),
    ttlsNoted: new Set<Ttl>(),
  };
  if (history.changesSeen !== noteChanges.count)
    Object.assign(history, { earlier: undefined, changesSeen: noteChanges.count });
  if (!byName.has(name)) histories.set(store, byName.set(name, history));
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

/** Notes a new TTL that only a caller's hit has seen, so that `ls` and `prune` go by it. */
export function noteTtlChange(store: Store, name: string, before: Ttl, ttl: Ttl): Awaitable<void> {
  const { ttlsNoted } = historyOf(store, name);
  if (ttlsNoted.has(ttl)) return undefined;
  ttlsNoted.add(ttl);
  return quietly(() =>
    updateRecord(store, name, ({ versions }) => {
      const outdated = versions.filter((version) => version.ttl === before || versions.length === 1);
      return (
        outdated.filter((version) => version.ttl !== ttl).map((version) => (version.ttl = ttl)).length > 0
      );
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
  const codes = (history.codes.get(script) ?? new Set<string>()).add(identity.code);
  history.codes.set(script, codes);
  return updateRecord(store, name, (record) => {
    history.earlier ??= { ...record, adopted: { ...record.adopted } };
    const { versions, scripts } = record;
    const known = versions.find(({ hash }) => hash === identity.hash);
    const isCurrent = Object.hasOwn(scripts, script) && scripts[script]!.includes(identity.code);
    if (
      known?.ttl === identity.ttl &&
      known.grace === identity.grace &&
      known.hasTtl === identity.hasTtl &&
      isCurrent
    )
      return false;
    // The entry of this very call is no sign of earlier ones.
    if (versions.length === 0 && !(history.earlier instanceof Promise))
      record.hasFormat1 = history.earlier.hasFormat1;
    record.versions = [{ ...identity, run: RUN }, ...versions.filter((other) => other !== known)].slice(
      0,
      MOST_IDENTITIES,
    );
    record.scripts = { ...scripts, [script]: [...codes] };
    return true;
  });
}
