import { Folder } from '../disk/folder.js';
import { invalidOption } from '../options/invalid.js';
import { didYouMean } from '../text.js';
import { Downloads } from './downloads.js';
import { DRIVERS } from './drivers.js';
import type { Driver, KeyvLike, Store, StoreOption } from './types.js';

/** A store, with the local folder that holds its downloads. There is one for each folder and store in a process. */
export interface OpenStore {
  store: Store;
  folder: Folder;
  downloads: Downloads;
}

function findDriver(value: unknown): { driver: Driver; option: StoreOption } {
  const text = typeof value === 'string' ? value.trim() : value instanceof URL ? value.href : undefined;
  for (const driver of DRIVERS) {
    const option = driver.parse(text ?? value);
    if (option !== undefined) return { driver, option };
  }
  // A URL that does not parse may hold its password anywhere.
  const shown = text && /[@:]/.test(text) ? `${text.slice(0, text.search(/[@:]/))}:…` : value;
  const usages = DRIVERS.map(({ usage }) => usage);
  const names = usages.flatMap((usage) => /^'(.*)'$/.exec(usage)?.[1] ?? []);
  throw invalidOption(
    'store',
    shown,
    `Give ${usages.slice(0, -1).join(', ')} or ${usages.at(-1)}.${didYouMean(text ?? '', names)}`,
  );
}

export function parseStore(value: unknown): StoreOption {
  const { driver, option } = findDriver(value);
  driver.assertInstalled?.();
  return option;
}

const named = new Map<string, Map<string, Promise<OpenStore>>>();
const given = new WeakMap<KeyvLike, Map<string, Promise<OpenStore>>>();

export function openStore(dir: string, option: StoreOption): Promise<OpenStore> {
  const byDir =
    (typeof option === 'string' ? named.get(option) : given.get(option)) ??
    new Map<string, Promise<OpenStore>>();
  if (typeof option === 'string') named.set(option, byDir);
  else given.set(option, byDir);
  let opening = byDir.get(dir);
  if (!opening) {
    const folder = new Folder(dir);
    folder.assertUsable();
    opening = findDriver(option)
      .driver.open(folder, option)
      .then((store) => ({ store, folder, downloads: new Downloads(folder, store.label) }));
    byDir.set(dir, opening);
  }
  return opening;
}
