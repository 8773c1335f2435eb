// Keeps the hooks in place for as long as a running function can learn something from them.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Dependencies } from '../dependencies/run-record.js';
import type { Computation } from '../run/computation.js';
import { FORMAT_HOOKS, LOCALE_HOOKS, ZONE_HOOKS } from './dates.js';
import type { Hook } from './hook.js';
import { note } from './note.js';
import { PROCESS_HOOKS, startingContexts } from './process.js';
import { LOCALE, ZONE } from './state.js';

interface Group {
  hooks: Hook[];
  /** A run that has used all of these no longer needs the hooks, which slow a hot loop. */
  until?: string[];
  users: Set<Dependencies>;
  undo?: (() => void)[];
}

const GROUPS: Group[] = [
  { hooks: ZONE_HOOKS, until: [ZONE], users: new Set() },
  { hooks: LOCALE_HOOKS, until: [LOCALE], users: new Set() },
  { hooks: FORMAT_HOOKS, until: [ZONE, LOCALE], users: new Set() },
  { hooks: PROCESS_HOOKS, users: new Set() },
];

function leave(group: Group, record: Dependencies): void {
  if (!group.users.delete(record) || group.users.size > 0) return;
  for (const undo of group.undo ?? []) undo();
  group.undo = undefined;
}

/** What cannot be observed counts. node:test cannot mock a `Date` that is a getter. */
function noteUnobservable(computation: Computation): void {
  const { moduleLoadList = [] } = process as { moduleLoadList?: string[] };
  const isFrozen = Object.isFrozen(Date.prototype);
  if (isFrozen) note(LOCALE, computation);
  if (
    isFrozen ||
    computation.call.asFunction!.identity.holdsDate ||
    moduleLoadList.includes('NativeModule test')
  )
    note(ZONE, computation);
}

/** Observes until the returned function is called. */
export function observeSurroundings(computation: Computation, record: Dependencies): () => void {
  if (!startingContexts.has(computation)) startingContexts.set(computation, AsyncLocalStorage.snapshot());
  noteUnobservable(computation);
  const isDone = ({ until }: Group): boolean =>
    until?.every((label) => record.surroundings.has(label)) ?? false;
  for (const group of GROUPS.filter((each) => !isDone(each))) {
    group.users.add(record);
    group.undo ??= group.hooks.map((hook) => hook());
  }
  record.onSurrounding = () => GROUPS.filter(isDone).forEach((group) => leave(group, record));
  return () => GROUPS.forEach((group) => leave(group, record));
}
