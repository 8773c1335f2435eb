// Finds the change without which a call would have hit.
import { type Steps, wait } from '../../async/steps.js';
import type { Outdating } from '../../call/confirm/types.js';
import { givenPathOf } from '../../call/dependencies/changed-files.js';
import { checkState } from '../../call/dependencies/check.js';
import { identitiesInUse } from '../../call/notes/history.js';
import { keptWith } from '../../call/notes/keep.js';
import type { FunctionRecord } from '../../call/notes/record.js';
import { describeChange, differingLabels } from '../../call/report/differences.js';
import { confirmLimitOf } from '../../call/settings/confirm.js';
import { stateNow } from '../../call/surroundings/state.js';
import type { Call, FoundEntry } from '../../call/types.js';
import { statOf } from '../../disk/file-state.js';
import { type Identity, LINKS } from '../../identity/identity.js';
import { shortHash } from '../../key/arguments.js';
import { inputHashes, keyOf, type KeyParts } from '../../key/parts.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import type { UsedFile } from '../../store/header.js';
import { changeTo } from '../changes.js';
import { partsBefore } from '../earlier-keys.js';
import { type Change, findCost, hashesOf, isFresh, isUnder, type ReaderFor } from './count.js';
import { listingOf, sourcesOf, type Stored } from './listing.js';

type Missed = Call<unknown> & { identity: Identity; parts: KeyParts; scriptFolder: string };
type Edit = Pick<Change, 'edit' | 'current' | 'earlier'>;

const edits = new WeakMap<FunctionRecord, WeakMap<Identity, Edit>>();

/** Only the code that ran last is compared: what an earlier edit has outdated is no cost of this one. */
function findEdit(record: FunctionRecord, identity: Identity): Edit {
  const { change, scripts } = record;
  // A call with new arguments may have stored a result since the edit.
  const codes = [...Object.values(scripts).flat(), change?.to.code === identity.code && change.from.code];
  const versions = record.versions.filter(({ code, hash }) => codes.includes(code) && hash !== identity.hash);
  const edit = changeTo(identity, { ...record, versions });
  const current = hashesOf(record, identity);
  const ifKept = edit ? hashesOf({ ...record, kept: keptWith(record, edit) }, identity) : [];
  return { edit, current, earlier: ifKept.filter((hash) => !current.includes(hash)) };
}

/** The entry for the same arguments from before the edit, or from before a file or one of the `deps` in the key changed. */
function* findEntry(
  { cache, name, parts, settings }: Missed,
  { current, earlier }: Edit,
): Steps<Stored | undefined> {
  const { store } = cache.storage;
  for (const key of earlier.map((hash) => keyOf(hash, parts))) {
    const header = yield* wait(store.header({ name, key }));
    if (header) return { key, header };
  }
  if (parts.inputs.length === 0) return undefined;
  const listing = yield* listingOf(cache.storage, name, confirmLimitOf(settings) !== Infinity);
  return listing
    .withArguments(shortHash(parts.argsText))
    .find(({ header }) => isUnder([...current, ...earlier], header));
}

/** `found` is the call's own entry, if a file that it used has changed. */
export function* findOutdating(
  call: Missed,
  found: FoundEntry | undefined,
  readerFor: ReaderFor,
): Steps<Outdating | undefined> {
  const { cache, identity } = call;
  const record = yield* cache.earlierRecord();
  const known = getOrCreate(
    getOrCreate(edits, record, () => new WeakMap()),
    identity,
    () => findEdit(record, identity),
  );
  // What this process uses too is not outdated: the program has two settings, or two wrappers from one factory.
  const isInUse = known.edit && identitiesInUse(cache.storage.store, call.name).has(known.edit.from.hash);
  const { current } = known;
  const earlier = isInUse ? [] : known.earlier;
  const entry = found
    ? { key: found.alias?.key ?? call.key, header: found.header }
    : yield* findEntry(call, { ...known, earlier });
  if (!entry || !(yield* isFresh(call, entry.header))) return undefined;

  const edit = isUnder(earlier, entry.header) ? known.edit : undefined;
  const { inputs: inputsBefore = {}, used = [], surroundings = {} } = entry.header.meta;
  const inputs = inputHashes(call.parts);
  const labels = differingLabels(inputsBefore, inputs);
  const fileMiss = yield* checkState(call, entry.header);
  const files = used.filter(([, path]) => fileMiss?.changed.includes(path || '.'));
  const around = Object.entries(surroundings).filter(([label]) => fileMiss?.changed.includes(label));
  const before = { ...partsBefore(identity.parts, edit?.parts ?? {}), ...inputsBefore };
  const miss =
    describeChange(before, { ...identity.parts, ...inputs }) ??
    fileMiss ??
    (edit && { reason: 'code' as const, changed: [call.name] });
  if (!miss) return undefined;

  const changedAt = (file: UsedFile): string => String(statOf(givenPathOf(file, call.scriptFolder))?.mtimeMs);
  const things = [
    ...Object.entries(edit?.parts ?? {}).filter(([label]) => label !== LINKS),
    ...labels.map((label) => [label, inputsBefore[label], inputs[label]]),
    ...files.map((file) => [file[1], file[2], changedAt(file)]),
    ...around.map(([label, state]) => [label, state, stateNow(call, label)]),
  ];
  const changedInputs = Object.entries(inputsBefore).filter(([label]) => labels.includes(label));
  const sources = sourcesOf({ inputs: Object.fromEntries([...changedInputs, ...around]), used: files });
  const change = { entry, edit, sources, current, earlier: edit ? earlier : [] };
  return {
    miss,
    marks: (things.length > 0 ? things : [[entry.header.meta.identity, identity.hash]]).map((thing) =>
      shortHash(JSON.stringify(thing)),
    ),
    keepable: labels.length === 0 && !fileMiss ? edit : undefined,
    findCost: (isThorough) => findCost(call, change, readerFor, isThorough),
  };
}
