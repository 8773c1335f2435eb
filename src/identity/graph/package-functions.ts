import { type AnyFunction, findProperty, isObject, prototypeOf, sourceOf } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import { isConstant, watchedVariable } from '../contents/variables.js';
import { ignoresAnyPackage } from '../rules/ignored.js';
import { IMMUTABLE_PACKAGES } from '../rules/libraries.js';
import { isLogger } from '../rules/logging.js';
import { ownFields } from '../rules/own-fields.js';
import { answerForText, closureKindOf, factoryVariablesOf, isImported } from '../rules/package-closures.js';
import type { Item } from './field-rules.js';
import type { Walk } from './walk.js';

/** How many closures in one value are looked into. Past this, it counts by the statements that made it. */
const MOST_CLOSURES = 80;

/** A package's function in a captured value counts by its text, its properties, and what it was made with. */
export class PackageFunctions {
  private readonly emptyClosures = new Set<string>();
  private closures = 0;

  constructor(private readonly walk: Walk) {}

  write(fn: AnyFunction, item: Item): void {
    const { walk } = this;
    const { program } = walk.trace;
    const source = sourceOf(fn);
    const kind = closureKindOf(program, fn);
    const isByName = kind === 'node' || ignoresAnyPackage(walk.read.from.ignore);
    walk.tokens.push(isByName ? `function ${fn.name}` : sha256(source));
    if (kind === 'node' || answerForText(program, 'logger', fn, () => isLogger(program, fn))) return;
    walk.writeFields(item);
    item.maker = fn;
    // A method that was bound to the object that holds it.
    const name = /^bound (.*)/.exec(fn.name)?.[1];
    if (item.parent && name === item.key && findProperty(prototypeOf(item.parent.value), name!)) return;
    // Earlier rules took any two closures with one text for the same method.
    const isStrict = walk.trace.rulesVersion >= 3;
    const method = isStrict && typeof item.key === 'string' ? `${item.key} ${source}` : source;
    if (kind === 'static' || this.emptyClosures.has(method)) return;
    if (++this.closures > MOST_CLOSURES) return walk.writeUnreadable(walk.queue[0]!);

    const before = walk.queue.length;
    let hasSettings = false;
    const { target, boundThis, boundArgs } = program.internalsOf(fn);
    for (const part of target ? [target, boundThis, ...(boundArgs ?? [])] : [])
      walk.write(part, item, 'bound');
    const { source: origin } = walk.read;
    let isExport: boolean | undefined;
    for (const variable of factoryVariablesOf(program, fn)) {
      const isUsers = typeof variable.value === 'function' && program.isUsers(variable.value as AnyFunction);
      const mayBeExport =
        !item.parent && origin && isObject(variable.value) && walk.trace.rules.includes(ownFields);
      if (mayBeExport && !isUsers && (isExport ??= isImported(program, origin.fn, origin.path))) continue;
      const details = { isConstant: () => isConstant(program, fn, variable) };
      const isImmutable = walk.trace.rulesVersion >= 3 && IMMUTABLE_PACKAGES.has(item.packageName ?? '');
      if (isImmutable && !isUsers && !details.isConstant()) {
        hasSettings = true;
        continue;
      }
      const [value] = walk.contentsOf(watchedVariable(program, fn, variable), item, details);
      hasSettings ||=
        !isObject(value) || (typeof value === 'function' && program.isUsers(value as AnyFunction));
      if (walk.fields.leavesOut(value, item, variable.label)) continue;
      walk.write(value, item, variable.label);
      hasSettings ||= isStrict && !walk.isPartOf(value, item.parent);
    }
    // A method that closes over nothing but its own object need not be looked into again on the next object.
    if (!target && !hasSettings && walk.queue.length === before) this.emptyClosures.add(method);
  }
}
