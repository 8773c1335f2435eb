import { MISSING } from '../disk/file-state.js';
import type { UsedFile } from '../store/header.js';
import { type Item, NoteReader, toDate } from './inventory.js';
import type { Dependency } from './types.js';

export function kindOfUse([, , state, details]: UsedFile): Dependency['kind'] {
  if (details?.wrote) return 'written file';
  if (state === MISSING) return 'missing file';
  return /^(names|tree|glob|(kind |size )?folder)/.test(state) ? 'folder' : 'file';
}

/** What an entry depends on, each under the inner function that used it. */
export async function dependencyTree({ header, storage }: Item): Promise<Dependency[]> {
  const { inner = [], used = [], surroundings = {}, blocks = [], outputs } = header?.dependencies ?? {};
  const reader = new NoteReader();
  const nodes: [via: string | undefined, Dependency][] = [];
  const add = (
    kind: Dependency['kind'],
    name: string,
    via?: string,
    expiresAt: Date | null = null,
  ): unknown => nodes.push([via, { kind, name, expiresAt, dependencies: [] }]);
  for (const call of inner) {
    const { expiresAt, invalidAt } = await reader.expiryOf(call, storage);
    const kind = call.ttlFrom === 'function' ? 'function' : 'host';
    add(kind, call.name, call.via, toDate(Math.min(expiresAt, invalidAt)));
  }
  for (const file of used) add(kindOfUse(file), file[1] || '.', file[3]?.via);
  for (const [path] of outputs?.declared ?? []) add('output', path || '.');
  for (const key of blocks) add('shared files', key.slice(0, 8));
  for (const label of Object.keys(surroundings)) add('surroundings', label);
  const placed = new Set<Dependency>();
  const place = (parent: string | undefined): Dependency[] => {
    const children = nodes
      .filter(([via, node]) => via === parent && !placed.has(node))
      .map(([, node]) => node);
    for (const child of children) placed.add(child);
    for (const child of children) if (child.kind === 'function') child.dependencies = place(child.name);
    return children;
  };
  // The function that used one may not be listed itself, if it was not cached.
  return [...place(undefined), ...nodes.flatMap(([via]) => place(via))];
}
