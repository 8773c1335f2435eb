import { type AnyFunction, classOf, prototypeOf } from '../objects/shapes.js';
import { libraryTypeOf } from '../values/table.js';
import { classLabel } from './advice.js';
import { type CodecOptions, type Program, type ProgramRef, Refusal } from './format.js';

/** With one of these, the fields are no more than a handle on memory or a connection elsewhere. */
const RELEASING_METHODS = [
  'dispose',
  'close',
  'free',
  'destroy',
  'release',
  'terminate',
  'isDeleted',
  Symbol.dispose,
  Symbol.asyncDispose,
];

const methodOf = (prototype: object | null, name: PropertyKey): unknown =>
  prototype &&
  (Object.getOwnPropertyDescriptor(prototype, name) ?? { value: methodOf(prototypeOf(prototype), name) })
    .value;

/** The classes and functions of the program that one value refers to. */
export class References {
  readonly list: ProgramRef[] = [];
  private readonly options: CodecOptions;
  private readonly indices = new Map<object, number>();
  /** The methods of the classes met so far may tell these objects by identity. */
  readonly constants = new Map<object, { instance: object; route: string[] }>();
  private readonly opened = new Set<object>();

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
    const prototype = prototypeOf(value)!;
    const listed = this.options.classes?.find((candidate) => candidate.prototype === prototype);
    if (this.options.program?.().hasHiddenState(value))
      throw new Refusal(`is an instance of ${classLabel(value)}, whose private state cannot be restored`);
    if (
      !listed &&
      !this.opened.has(prototype) &&
      RELEASING_METHODS.some((name) => typeof methodOf(prototype, name) === 'function')
    )
      throw new Refusal(`is an instance of ${classLabel(value)}, which holds a resource`);
    const name = listed?.name ?? this.classIndex(value);
    if (!this.opened.has(prototype)) {
      this.opened.add(prototype);
      const program = this.options.program?.();
      const maker = (listed as AnyFunction | undefined) ?? program!.resolve(this.list[name as number]!);
      for (const [constant, route] of program?.constantsOf(maker) ?? [])
        if (!this.constants.has(constant)) this.constants.set(constant, { instance: value, route });
    }
    return name;
  }
}
