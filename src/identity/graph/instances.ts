// What an object's class adds to the walk: its code or its package, and what it keeps outside the object's own fields.
import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import {
  type AnyFunction,
  classOf,
  isPlainPrototype,
  privateStateOf,
  prototypeOf,
} from '../../objects/shapes.js';
import { typeOf } from '../../values/table.js';
import { watchedMembers } from '../contents/contents.js';
import { hiddenFieldsOf } from '../contents/hidden-fields.js';
import { watchedAt, WatchedValue } from '../contents/watched-value.js';
import { factsOfFile } from '../rules/file-facts.js';
import { closureKindOf } from '../rules/package-closures.js';
import type { Rule } from '../rules/rule.js';
import type { Origin } from '../runtime/origin.js';
import type { Item } from './field-rules.js';
import { addPackage, isLeftOut, link } from './trace.js';
import type { Walk } from './walk.js';

/** Inside a package's object, the text of a class most often tells, which spares the inspector. */
function originOfClass(walk: Walk, maker: AnyFunction, { isInPackage }: Item): Origin {
  const { program } = walk.trace;
  if (!isInPackage || program.isUsers(maker)) return program.originOf(maker);
  return closureKindOf(program, maker) === 'node' ? 'node' : 'package';
}

/** Says whether the object's contents can be read. */
export function writeClass(walk: Walk, item: Item): boolean {
  const prototype = prototypeOf(item.value);
  const maker = classOf(item.value);
  if (prototype === null || prototype === Array.prototype || isPlainPrototype(prototype)) {
    walk.tokens.push(prototype ? 'plain' : 'bare');
  } else if (!maker || maker.prototype !== prototype) {
    // Made by `Object.create(defaults)`: what it inherits is data too.
    item.isInPackage ||= maker !== undefined && originOfClass(walk, maker, item) === 'package';
    walk.write(prototype, item, '__proto__');
  } else {
    const origin = originOfClass(walk, maker, item);
    if (origin === 'node') return writeNodeClass(walk, item, maker);
    if (origin === 'package' && writeAddress(walk, item, maker)) return false;
    writeInstance(walk, item, maker, origin === 'user');
  }
  return true;
}

/** Says whether a rule has let the object count by its address alone. */
function writeAddress(walk: Walk, item: Item, maker: AnyFunction): boolean {
  const { trace } = walk;
  const found = item.isInPackage ? undefined : trace.program.packageOf(maker);
  let address: unknown[] | undefined;
  const ask = (rule: Rule): unknown => (address = found && rule.addressOf?.(item.value, found.name));
  if (!isLeftOut(trace, () => walk.fields.labelOf(item.parent, item.key), ask)) return false;
  addPackage(trace, walk.read.from, found);
  for (const part of address!) walk.write(part, item, 'address');
  walk.writeUnreadable(item);
  return true;
}

function writeInstance(walk: Walk, item: Item, maker: AnyFunction, isUsers: boolean): void {
  const { value } = item;
  const { trace } = walk;
  const { from } = walk.read;
  const self = privateStateOf(maker) === 'compiled' ? value : undefined;
  if (isUsers) link(trace, from, maker, { label: maker.name, self });
  else if (!item.isInPackage) {
    const found = trace.program.packageOf(maker);
    addPackage(trace, from, found);
    item.packageName = found?.name;
  }
  if (!isUsers) item.maker = maker;
  walk.tokens.push(isUsers ? 'instance' : `instance ${maker.name}`);
  item.changesByItself ||= !isUsers && value instanceof EventEmitter;
  item.isInPackage ||= !isUsers;
  // Its methods may change any of it.
  trace.graph.deepWrites.add(value);
  const isOutermost = item.parent?.isInPackage !== true;
  const hidden = hiddenFieldsOf(trace.program, value, maker, { isUsers, isOutermost });
  for (const { watched, isFixed } of hidden)
    walk.writeKeyed(isFixed ? watched.first : walk.contentsOf(watched, item), item);
  if (isUsers || !isOutermost || hidden.length + Reflect.ownKeys(value).length > 0) return;
  // It shows nothing at all, so its state is in native code.
  if (!watchedMembers(value) && !typeOf(value, 'key')) walk.writeUnreadable(item);
}

function writeNodeClass(walk: Walk, item: Item, maker: AnyFunction): boolean {
  const { value } = item;
  walk.tokens.push(maker.name);
  if (Array.isArray(value) || typeOf(value, 'key') || maker === (EventEmitter as unknown)) return true;
  const facts = item.isInPackage ? undefined : factsOfFile(walk.trace.program, value, maker.name);
  if (facts) {
    for (const fact of facts) walk.write(fact, item, '');
  } else if (value instanceof AsyncLocalStorage) {
    const store = watchedAt(
      value,
      'store',
      () => new WatchedValue('value', () => [value.getStore() as unknown]),
    );
    walk.write(walk.contentsOf(store, item, { isContextual: true })[0], item, 'getStore()');
  } else if (!walk.fields.isSkipped('skipsUnreadable', item)) {
    walk.writeUnreadable(item);
  }
  return false;
}
