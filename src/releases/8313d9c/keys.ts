import type { Awaitable, Steps } from '../../async/steps.js';
import type { Adoption } from '../../call/notes/record.js';
import type { Alias } from '../../call/types.js';
import { unobserved } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import type { Identity } from '../../identity/identity.js';
import type { KeyContext } from '../../key/arguments.js';
import { aliasOf } from '../../key/parts.js';
import { load } from '../../platform/load.js';
import type { EntryHeader } from '../../store/header.js';
import { sha256 } from '../../text/text.js';
import {
  adopt,
  adoptedBy,
  adoptionsOf,
  type ArgumentReader,
  type EarlierCall,
  MOST_ADOPTIONS,
  newAdoptions,
  saveAdoptions,
  short,
} from '../adoption.js';

type Tracer = typeof import('./identity.js');
type Earlier = ReturnType<Tracer['format1Identity']> | undefined;

const traces = new WeakMap<Identity, Earlier>();

/** Traces a function again, by the release's rules. `defaultSelf` stands in for a missing receiver. */
function retrace(identity: Identity, defaultSelf?: object): Earlier {
  // The trace reads live values, so those must still be the ones that the identity stands for.
  if (identity.subject && !traces.has(identity) && identity.captures!.findChange() === undefined) {
    const { fn, route, program } = identity.subject;
    const trace = (): Earlier =>
      (load('#format-1') as Tracer).format1Identity(
        fn,
        { ...route, self: route.self ?? defaultSelf },
        program,
      );
    traces.set(
      identity,
      attempt(() => unobserved(trace)),
    );
  }
  return traces.get(identity);
}

function retraceWrapped(identity: Identity, { name, settings, firstUse }: EarlierCall['wrapped']): Earlier {
  // The release ran in sloppy mode, where the `this` of a plain call is the global object.
  const found = retrace(identity, firstUse === 'call' ? globalThis : undefined);
  return found && { ...found, hash: sha256(JSON.stringify([name, settings.version, found.hash])) };
}

const argumentRules = (reader: ArgumentReader): Partial<KeyContext> => ({
  isFormat1: true,
  identify(fn, holder) {
    const identity = reader.trace(fn, holder);
    return retrace(identity) ?? identity;
  },
  identifyObject: () => undefined,
  privateFieldsOf: (value) => reader.privateMembersOf(value)?.filter(({ isGetter }) => !isGetter),
});

const askersByRecord = new WeakMap<object, Map<string, string>>();

/**
 * The release read captured values only at the first call, so what it stored after a change lies under the first
 * identity too. Each such entry goes to the identity that asks for it first, in the run that adopts them.
 */
function ownerOf(key: string, adoption: Adoption, { record, identity }: EarlierCall): string {
  const askers = askersByRecord.get(record) ?? new Map<string, string>();
  if (newAdoptions.has(adoption) && askers.size < MOST_ADOPTIONS && !askers.has(key))
    askersByRecord.set(record, askers.set(key, short(identity.hash)));
  return adoption.later?.[key] ?? askers.get(key) ?? adoption.by;
}

export function* aliasesOf(call: EarlierCall): Steps<Alias[]> {
  const { cache, record, identity, wrapped } = call;
  const first = identity.first ?? identity;
  const adopted = adoptedBy(record, first.hash, 1)[0] ?? adopt(record, first, retraceWrapped(first, wrapped));
  const files = identity.files.length > 0 ? (retraceWrapped(identity, wrapped) ?? identity).files : [];
  const old = yield* call.rekey(argumentRules, files);
  const ofArguments = old?.traced.map((traced) => adopt(record, traced, retrace(traced))) ?? [];
  if (!old || !ofArguments.every((hash) => hash !== undefined)) return [];

  const keptHashes = [...call.kept, ...adoptedBy(record, identity.hash, 2)]
    .flatMap((hash) => adoptedBy(record, hash, 1))
    .filter((hash) => hash !== adopted);
  const aliases: Alias[] = keptHashes.map((hash) => aliasOf(hash, old.parts));
  // A function with a `version` has the identity that it had, but a function among its arguments does not.
  if (!identity.subject)
    aliases.push({
      ...aliasOf(identity.hash, old.parts),
      onHit: () => saveAdoptions(cache, record, ofArguments),
    });
  if (!adopted) return aliases;
  const [alias, adoption] = [aliasOf(adopted, old.parts), adoptionsOf(record).get(adopted)!];
  const owner = ownerOf(short(alias.key), adoption, call);
  const onHit = (): Awaitable<void> => {
    if (adoption.by !== owner) (adoption.later ??= {})[short(alias.key)] = owner;
    return saveAdoptions(cache, record, [adopted, ...ofArguments, ...adoptedBy(record, identity.hash)]);
  };
  const isOwner = [identity.hash, ...adoptedBy(record, identity.hash)].map(short).includes(owner);
  return isOwner ? [...aliases, { ...alias, onHit }] : aliases;
}

/** The forms in which the release may have keyed a request: all headers and fields counted, but not the referrer. */
export const earlierRequests = <T>(request: T): T[] => [{ ...request, referrer: undefined }];

/** The release also stored writes, failed answers and bodies that matched only a weaker digest. It recorded no URL. */
export const isUnchecked = ({ meta }: EntryHeader): boolean => meta.url === undefined;
