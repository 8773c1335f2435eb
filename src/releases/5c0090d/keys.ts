// The keys that release 5c0090d gave a call: the same trace with the later rules off, and with labels that count.
import type { Steps } from '../../async/steps.js';
import type { Alias } from '../../call/types.js';
import { attempt } from '../../errors/errors.js';
import type { Graph } from '../../identity/graph/graph.js';
import { hashParts, type Identity, LINKS } from '../../identity/identity.js';
import { tracer } from '../../identity/load.js';
import { shortHash } from '../../key/arguments.js';
import { aliasOf } from '../../key/parts.js';
import { sha256 } from '../../text/text.js';
import { adopt, adoptedBy, adoptionsOf, type EarlierCall, saveAdoptions } from '../adoption.js';

const RULES = 2;

function partsOf({ values, functions, modules, packages }: Graph): Record<string, string> {
  const parts = new Map<string, string[]>();
  const add = (label: string, hash: string): void => {
    if (!parts.get(label)?.push(hash)) parts.set(label, [hash]);
  };
  for (const { label, hash, reason } of values)
    if (reason === 'sets a package up' || !parts.get(`value ${label}`)?.includes(hash))
      add(`value ${label}`, hash);
  for (const { label, code } of [...functions, ...modules]) if (code !== '') add(`code ${label}`, code);
  for (const found of packages) add(`package ${found.name}`, found.versions());
  add(
    LINKS,
    JSON.stringify(
      functions.map(({ links }) => links.map((link) => (typeof link === 'string' ? link : link.label))),
    ),
  );
  return Object.fromEntries(
    [...parts].map(([label, hashes]) => [label, sha256(JSON.stringify(hashes)).slice(0, 24)]),
  );
}

function identityOf(graph: Graph, today: Identity): Identity {
  const parts = partsOf(graph);
  const [hash, code] = [hashParts(today.salt!, parts), tracer().codeHashOf(graph)];
  return { ...today, hash, code, parts, files: graph.files, untracked: [...graph.unseen] };
}

const traces = new WeakMap<Identity, Identity | undefined>();

function retrace(identity: Identity): Identity | undefined {
  // The trace reads live values, so those must still be the ones that the identity stands for.
  if (identity.retrace && !traces.has(identity) && identity.captures!.findChange() === undefined) {
    const graph = attempt(() => identity.retrace!(RULES));
    traces.set(identity, graph && identityOf(graph, identity));
  }
  return traces.get(identity);
}

export function* aliasesOf(call: EarlierCall): Steps<Alias[]> {
  const { cache, record, identity, wrapped } = call;
  const here = shortHash(wrapped.project);
  const adoptEarlier = (today: Identity, earlier = retrace(today)): string | undefined =>
    adopt(record, today, earlier, { rules: RULES, at: today.paths?.size ? here : undefined });
  // Rules 1 knew only the first identity, and may have been adopted through it.
  if (identity.first) adoptEarlier(identity.first);
  const earlier = retrace(identity);
  const own = adoptEarlier(identity);
  // What was kept in that release stays kept.
  for (const hash of earlier && own ? call.keptBefore(earlier) : []) {
    const code = record.kept.find(({ from }) => from.hash === hash)?.from.code ?? earlier!.code;
    adoptEarlier(identity, { ...earlier!, hash, code });
  }
  const isHere = (hash: string): boolean => (adoptionsOf(record).get(hash)!.at ?? here) === here;
  const { files } = earlier ?? identity;
  const old = yield* call.rekey(() => ({ asOf: (traced) => retrace(traced) ?? traced }), files);
  if (!old) return [];
  for (const traced of old.traced) adoptEarlier(traced);
  // A client or a function among the arguments may have changed since, in a way that no longer counts.
  const asAdopted = (traced: Identity): Identity => {
    const then = retrace(traced) ?? traced;
    return { ...then, hash: adoptedBy(record, traced.hash, RULES).find(isHere) ?? then.hash };
  };
  const hasChanged = old.traced.some((traced) => asAdopted(traced).hash !== retrace(traced)?.hash);
  const first = hasChanged ? yield* call.rekey(() => ({ asOf: asAdopted }), files) : undefined;

  const owners = [identity.hash, ...call.kept];
  const adoptedFor = (hashes: string[]): string[] => hashes.flatMap((hash) => adoptedBy(record, hash, RULES));
  const adopted = adoptedFor(owners);
  // A function with a `version` has the identity that it had, and so has one from before a change that was kept.
  const hashes = new Set([
    ...(own ? [own] : []),
    ...adopted.filter(isHere),
    ...(identity.subject ? call.kept : owners),
  ]);
  const onHit = (): ReturnType<typeof saveAdoptions> =>
    saveAdoptions(cache, record, [...adopted, ...adoptedFor(old.traced.map(({ hash }) => hash))]);
  return [old, first ?? []]
    .flat()
    .flatMap(({ parts }) => [...hashes].map((hash) => ({ ...aliasOf(hash, parts), onHit })));
}
