// What a run can take from its surroundings, how each stands now, and whether that is as an entry recorded it.
import { AsyncResource, executionAsyncResource } from 'node:async_hooks';
import { readlinkSync } from 'node:fs';
import { relative } from 'node:path';
import { projectOf } from '../../disk/project.js';
import { unobserved } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import type { Fields } from '../../objects/shapes.js';
import { isCredential, withoutCredentials } from '../../text/credentials.js';
import { sha256 } from '../../text/text.js';
import { Computation } from '../run/computation.js';
import type { Call } from '../types.js';

export const ZONE = 'the time zone';
export const LOCALE = 'the locale';
export const FOLDER = 'the working folder';
export const CONTEXT = 'the request context';
/** The label of an environment variable is this, followed by its name. */
export const VARIABLE = 'process.env.';

const IGNORED_AS: Record<string, string> = { [ZONE]: `${VARIABLE}TZ`, [LOCALE]: `${VARIABLE}LANG` };

const zones = new Map<string | undefined, string>();
let locale: string | undefined;

/** The first use of `Intl` takes longer than all the rest of a hit, so the system is asked first. */
function findZone(variable: string | undefined): string {
  const given = variable ?? attempt(() => readlinkSync('/etc/localtime'));
  const name = given?.replace(/^:?(.*zoneinfo[^/]*\/)?(Etc\/)?/, '');
  // Any other path says nothing about the zone.
  return name && /^[A-Z]/.test(name) ? name : new Intl.DateTimeFormat().resolvedOptions().timeZone;
}

function zoneNow(): string {
  const { TZ } = process.env;
  if (!zones.has(TZ)) zones.set(TZ, findZone(TZ));
  return zones.get(TZ)!;
}

/** Node has no list of its AsyncLocalStorages. Node 24 keeps their stores in a Map, and Node 20 under symbols. */
function countContexts(): number {
  const valuesUnder = (holder: object, name: string): unknown[] =>
    Object.getOwnPropertySymbols(holder).flatMap((key) =>
      key.description === name ? [(holder as Fields)[key]] : [],
    );
  const [frame] = valuesUnder(new AsyncResource('fetchkeep'), 'context_frame');
  const stores = frame
    ? [...Map.prototype.values.call(frame)]
    : valuesUnder(executionAsyncResource(), 'kResourceStore');
  return stores.filter((store) => store !== undefined && !(store instanceof Computation)).length;
}

const setByRuns = new Map<string, { before: string | undefined; after: string | undefined }>();

/** Its value, had no cached call set it. */
function valueOfVariable(name: string): string | undefined {
  const [value, change] = [process.env[name], setByRuns.get(name)];
  return change && change.after === value ? change.before : value;
}

export function setInRun<T>(name: string, set: () => T): T {
  const [before, result] = [valueOfVariable(name), set()];
  setByRuns.set(name, { before, after: process.env[name] });
  return result;
}

/** A variable may be a secret, so only its hash is kept, and after it the hash without a URL's credentials. */
function stateOfVariable(name: string): string {
  const value = valueOfVariable(name);
  if (value === undefined) return 'unset';
  return [...new Set([value, withoutCredentials(value)])]
    .map((text) => sha256(`${name}=${text}`).slice(0, 16))
    .join(' ');
}

export function stateNow({ asFunction }: Call<unknown>, label: string): string {
  return unobserved(() => {
    if (label === ZONE) return zoneNow();
    if (label === LOCALE) return (locale ??= new Intl.Collator().resolvedOptions().locale);
    if (label === CONTEXT) return String(attempt(countContexts));
    if (label === FOLDER) return relative(projectOf(asFunction!.scriptFolder), process.cwd());
    return stateOfVariable(label.slice(VARIABLE.length));
  });
}

/** Whether the call's options leave it out. A `version` leaves out a client's key, so also one that the client finds itself. */
export function isLeftOut({ settings }: Call<unknown>, label: string): boolean {
  if (settings.ignore.includes(IGNORED_AS[label] ?? label)) return true;
  if (!label.startsWith(VARIABLE)) return false;
  const mayBeRenewed = settings.ignoreCredentials === true || settings.version !== undefined;
  return settings.ignore.includes('process.env') || (mayBeRenewed && isCredential(label, 'a-key'));
}

export function changedSurroundings(call: Call<unknown>, recorded: Record<string, string>): string[] {
  const counted = (state: string): string | undefined =>
    call.settings.ignoreCredentials ? state.split(' ').at(-1) : state;
  return Object.entries(recorded).flatMap(([label, state]) =>
    isLeftOut(call, label) || counted(stateNow(call, label)) === counted(state) ? [] : label,
  );
}
