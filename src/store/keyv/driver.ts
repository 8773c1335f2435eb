import { isObject } from '../../objects/shapes.js';
import type { Driver, KeyvLike } from '../types.js';

const isKeyv = (value: unknown): value is KeyvLike =>
  isObject(value) &&
  ['get', 'set', 'delete'].every((method) => typeof Reflect.get(value, method) === 'function');

export const driver: Driver = {
  usage: 'a Keyv instance',
  parse: (value) => (isKeyv(value) ? value : undefined),
  whyAsync: () => 'a Keyv store gives promises',
  open: async (_folder, keyv) => new (await import('./store.js')).KeyvStore(keyv as KeyvLike),
};
