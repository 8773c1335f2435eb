import { Folder } from '../disk/folder.js';
import { getOrCreate } from '../objects/bounded-map.js';
import { invalidOption } from '../options/invalid.js';
import { runEagerly, type Steps, wait } from '../async/steps.js';
import { didYouMean } from '../text/text.js';
import { Downloads } from './downloads.js';
import { DRIVERS } from './drivers.js';
import type { Driver, KeyvLike, Store, StoreOption } from './types.js';

/** A store, with the local folder that holds its downloads. There is one for each folder and store in a process. */
export interface OpenStore {
  store: Store;
  folder: Folder;
  readonly downloads: Downloads;
  /** Set on a view through which nothing changes. */
  isReadOnly?: boolean;
}

function findDriver(value: unknown): { driver: Driver; option: StoreOption } {
  const text = typeof value === 'string' ? value.trim() : value instanceof URL ? value.href : undefined;
  for (const driver of DRIVERS) {
    const option = driver.parse(text ?? value);
    if (option !== undefined) return { driver, option };
  }
  // A URL that does not parse may hold its password anywhere.
  const shown = text && /[@:]/.test(text) ? `${text.slice(0, text.search(/[@:]/))}:…` : value;
  const usages = DRIVERS.flatMap(({ usage }) => usage ?? []);
  const names = usages.flatMap((usage) => /^'(.*)'$/.exec(usage)?.[1] ?? []);
  throw invalidOption(
    'store',
    shown,
    `Give ${usages.slice(0, -1).join(', ')} or ${usages.at(-1)}.${didYouMean(text ?? '', names)}`,
  );
}

export function parseManagedStore(value: unknown): StoreOption {
  const { driver, option } = findDriver(value);
  driver.assertInstalled?.();
  return option;
}

export function parseStore(value: unknown): StoreOption {
  if (findDriver(value).driver.isOnlyManaged)
    throw invalidOption('store', value, 'A bucket stands behind a local store. Give it as `remote`.');
  return parseManagedStore(value);
}

export const whyAsync = (option: StoreOption): string | undefined => findDriver(option).driver.whyAsync();

function* open(folder: Folder, option: StoreOption): Steps<OpenStore> {
  const store = yield* wait(findDriver(option).driver.open(folder, option));
  let downloads: Downloads | undefined;
  return {
    store,
    folder,
    get downloads() {
      return (downloads ??= new Downloads(folder, store.label));
    },
  };
}

/** The cache folders that this process has opened. */
export const cacheFolders = new Set<string>();
type StoresByDir = Map<string, OpenStore | Promise<OpenStore>>;
const named = new Map<string, StoresByDir>();
const given = new WeakMap<KeyvLike, StoresByDir>();

export function openStore(dir: string, option: StoreOption): OpenStore | Promise<OpenStore> {
  const byOption = (typeof option === 'string' ? named : given) as Map<StoreOption, StoresByDir>;
  const byDir = getOrCreate(byOption, option, () => new Map());
  let opening = byDir.get(dir);
  if (!opening) {
    const folder = new Folder(dir);
    cacheFolders.add(dir);
    folder.assertUsable();
    opening = runEagerly(open(folder, option));
    byDir.set(dir, opening);
    if (opening instanceof Promise) opening.catch(() => byDir.delete(dir));
  }
  return opening;
}
