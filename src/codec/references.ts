import { type AnyFunction, classOf, prototypeOf } from '../shapes.js';
import { libraryTypeOf } from '../values/table.js';
import { classLabel } from './advice.js';
import { type CodecOptions, type Program, type ProgramRef, Refusal } from './format.js';

/** The classes and functions of the program that one value refers to. */
export class References {
  readonly list: ProgramRef[] = [];
  private readonly options: CodecOptions;
  private readonly indices = new Map<object, number>();
  private readonly members = new Map<object, Map<unknown, string>>();

  constructor(options: CodecOptions) {
    this.options = options;
  }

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

  /** What an entry says of the class of an instance whose properties are all that it holds. */
  classNameOf(value: object): string | number {
    const prototype = prototypeOf(value);
    const listed = this.options.classes?.find((candidate) => candidate.prototype === prototype);
    if (this.options.program?.().hasHiddenState(value))
      throw new Refusal(`is an instance of ${classLabel(value)}, whose private state cannot be restored`);
    return listed?.name ?? this.classIndex(value);
  }

  /** The name under which an instance's class holds it, as an enum does. */
  memberKeyOf(value: object): string | undefined {
    const prototype = prototypeOf(value)!;
    if (!this.members.has(prototype)) {
      const statics = Object.entries(Object.getOwnPropertyDescriptors(classOf(value) ?? {}));
      this.members.set(
        prototype,
        new Map(statics.reverse().map(([key, { value: member }]) => [member, key])),
      );
    }
    return this.members.get(prototype)!.get(value);
  }
}
