import { type AnyFunction, classOf, prototypeOf } from '../objects/shapes.js';
import { libraryTypeOf } from '../values/table.js';
import { classLabel } from './advice.js';
import { type CodecOptions, type Program, type ProgramRef, Refusal } from './format.js';
import { holdsResource } from './restorable.js';

/** The classes and functions of the program that one value refers to. */
export class References {
  readonly list: ProgramRef[] = [];
  private readonly indices = new Map<object, number>();
  /** Objects that the classes seen so far hold, such as members of an enum. Their methods may compare these with `===`. */
  readonly constants = new Map<object, { instance: object; route: string[] }>();
  private readonly knownPrototypes = new Set<object>();

  constructor(private readonly options: CodecOptions) {}

  private indexOf(target: object, find: (program: Program) => ProgramRef | undefined): number | undefined {
    if (!this.indices.has(target)) {
      const reference = this.options.program && find(this.options.program());
      if (reference) this.indices.set(target, this.list.push(reference) - 1);
    }
    return this.indices.get(target);
  }

  functionIndex(fn: AnyFunction): number | undefined {
    return this.indexOf(fn, (program) => program.referenceTo(fn));
  }

  classIndex(value: object): number {
    const prototype = prototypeOf(value)!;
    const index = this.indexOf(prototype, (program) =>
      program.referenceToClass(prototype, classOf(value)?.name ?? ''),
    );
    if (index !== undefined) return index;
    if (!Object.hasOwn(prototype, 'constructor') && !libraryTypeOf(value, 'json'))
      throw new Refusal('inherits from an object that is no class', 'Return a copy, { ...value }', true);
    const label = classLabel(value);
    throw new Refusal(
      `is an instance of ${label}, a class that the next run would not find`,
      `Import or declare it outside the function, and add classes: [${label}]`,
      true,
    );
  }

  /** How an entry names an instance's class. Refuses an instance that holds more than its properties. */
  classNameOf(value: object): string | number {
    const prototype = prototypeOf(value)!;
    const listed = this.options.classes?.find((candidate) => candidate.prototype === prototype);
    if (this.options.program?.().hasHiddenState(value))
      throw new Refusal(`is an instance of ${classLabel(value)}, whose private state cannot be restored`);
    if (!listed && !this.knownPrototypes.has(prototype) && holdsResource(prototype))
      throw new Refusal(`is an instance of ${classLabel(value)}, which holds a resource`);
    const name = listed?.name ?? this.classIndex(value);
    if (!this.knownPrototypes.has(prototype)) {
      this.knownPrototypes.add(prototype);
      const program = this.options.program?.();
      const maker = (listed as AnyFunction | undefined) ?? program!.resolve(this.list[name as number]!);
      for (const [constant, route] of program?.constantsOf(maker) ?? [])
        if (!this.constants.has(constant)) this.constants.set(constant, { instance: value, route });
    }
    return name;
  }
}
