// Picks entries by an id or a text, and puts them in order.
import { FetchkeepError } from '../errors/errors.js';
import { parseText } from '../options/parse.js';
import type { OpenStore } from '../store/open.js';
import { describe } from '../text/text.js';
import { Inventory, type Item } from './inventory.js';
import type { SORT_ORDERS } from './types.js';

export const ORDERS: Record<(typeof SORT_ORDERS)[number], (a: Item, b: Item) => number> = {
  age: () => 0,
  size: (a, b) => b.size - a.size,
  time: (a, b) => (b.header?.computeMs ?? 0) - (a.header?.computeMs ?? 0),
  name: (a, b) => (a.name === b.name ? 0 : a.name < b.name ? -1 : 1),
  expiry: (a, b) => a.lifetime.expiresAt - b.lifetime.expiresAt,
  used: (a, b) => b.usedAt - a.usedAt,
};

const fold = (text: string): string => text.normalize().toLowerCase();

export const matches = ({ name, header }: Item, text: string | undefined): boolean =>
  text === undefined || fold(`${name} ${header?.meta.args}`).includes(fold(text));

export async function findById(storages: OpenStore[], name: string | undefined, id: string): Promise<Item> {
  const prefix = parseText(id, 'id').trim().toLowerCase();
  const found = await new Inventory(storages, name, ({ key }) => key.startsWith(prefix)).first();
  if (found.length === 0)
    throw new FetchkeepError(
      'NOT_FOUND',
      `No entry has the id ${describe(id)}. \`fetchkeep ls\` lists them.`,
    );
  if (found.every(({ key }) => key === found[0]!.key)) return found[0]!;
  const ids = found.slice(0, 3).map(({ key }) => key.slice(0, 12));
  throw new FetchkeepError(
    'AMBIGUOUS_ID',
    `${found.length} entries start with ${describe(id)}. Give more of the id: ${ids.join(', ')}.`,
  );
}
