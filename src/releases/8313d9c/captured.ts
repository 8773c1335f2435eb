import { EventEmitter } from 'node:events';
import {
  Canonicalizer,
  type Hooks,
  type Policy,
  serialize,
  type Step,
  Unkeyable,
} from '../../key/canonical.js';
import {
  type AnyFunction,
  classOf,
  isPlainPrototype,
  privateStateOf,
  prototypeOf,
  tagOf,
} from '../../objects/shapes.js';
import { formatPath, sha256 } from '../../text/text.js';
import { FileRef } from '../../values/file.js';
import { isBuiltIn } from '../../identity/runtime/origin.js';
import { internalParts } from '../../identity/runtime/registry.js';
import { isIgnored } from '../../identity/rules/ignored.js';
import { isNamespace } from '../../identity/runtime/paths.js';
import { addFunction, type Read, type Trace } from '../../identity/graph/trace.js';
import { originOf, type State } from './state.js';

const SKIPPED = ['skipped'];

/** Keys a captured value as an argument is keyed, but skips state and what cannot be keyed. */
class CapturedHooks implements Hooks {
  readonly scriptFolder = '';
  readonly policy: Policy = { kind: 'captured', unkeyable: (error) => this.skipUnkeyable(error) };
  readonly isFormat1 = true;
  private readonly state: State;
  private readonly trace: Trace;
  private readonly read: Read;
  /** Inside an instance of an installed class, which counts whole or not at all. */
  private readonly strict: boolean;
  private readonly entered: Set<object>;

  constructor(trace: Trace, state: State, read: Read, strict = false, entered = new Set<object>()) {
    this.state = state;
    this.trace = trace;
    this.read = read;
    this.strict = strict;
    this.entered = entered;
  }

  private labelOf(steps: Step[]): string {
    return formatPath(this.read.place.label, steps);
  }

  function(fn: AnyFunction, steps: Step[], holder: object | undefined): unknown {
    if (this.strict && steps.at(-1) !== 'constructor') throw new Unkeyable('a client', steps);
    const { runs, ignore } = this.read.from;
    const isCalled = runs && this.state.called.has(String(steps.at(-1)));
    return [
      'function',
      addFunction(this.trace, fn, { label: this.labelOf(steps), self: holder, runs: isCalled, ignore }),
    ];
  }

  instance(value: object, hasFields: boolean, steps: Step[]): unknown {
    const { program } = this.trace;
    const maker = classOf(value);
    const privateState = privateStateOf(maker);
    // Made by `Object.create(defaults)`: what it inherits is data too.
    if (!maker || maker.prototype !== prototypeOf(value)) return this.formOf(prototypeOf(value), steps);
    if (originOf(this.trace, maker) !== 'user') {
      if (!hasFields || privateState !== 'none') throw new Unkeyable('hidden state', [...steps]);
      return maker.name;
    }
    const { runs, ignore } = this.read.from;
    const code = addFunction(this.trace, maker, {
      label: maker.name,
      self: privateState === 'compiled' ? value : undefined,
      runs,
      ignore,
    });
    if (privateState === 'none' || this.entered.has(value)) return code;
    this.entered.add(value);
    const counts = (name: string): boolean =>
      !this.skippedKeys(value)?.has(name) && !isIgnored(this.labelOf([...steps, name]), ignore);
    const fields = program.privateMembersOf(value).filter(({ name }) => counts(name));
    return [code, fields.map(({ name, value: field }) => [name, this.formOf(field, [...steps, name])])];
  }

  private formOf(value: unknown, steps: Step[], strict = this.strict): unknown {
    const read = { ...this.read, place: { label: this.labelOf(steps), value } };
    return new Canonicalizer(new CapturedHooks(this.trace, this.state, read, strict, this.entered)).form(
      value,
    );
  }

  /** Keys what stands in for `value`. Met again, as in a cycle, it is only marked. */
  private once(value: object, standIn: () => unknown, steps: Step[]): unknown {
    if (this.entered.has(value)) return ['entered', [...this.entered].indexOf(value)];
    this.entered.add(value);
    return this.formOf(standIn(), steps, false);
  }

  file(file: FileRef): unknown {
    this.trace.graph.files.push(file);
    return ['file', this.trace.program.reader.nameOf(file)];
  }

  later(_digest: unknown, steps: Step[]): never {
    throw new Unkeyable('content that takes time to read', [...steps]);
  }

  skippedKeys(value: object): ReadonlySet<string> | undefined {
    const { ignore } = this.read.from;
    const written = this.state.writtenKeys(value);
    if (ignore.length === 0 || value !== this.read.place.value) return written;
    const ignored = Object.keys(value).filter((key) => isIgnored(`${this.read.place.label}.${key}`, ignore));
    return ignored.length > 0 ? new Set([...(written ?? []), ...ignored]) : written;
  }

  replace(value: object, steps: Step[]): unknown {
    const { ignore } = this.read.from;
    if (
      this.state.isMutated(value) ||
      internalParts.has(value) ||
      (ignore.length > 0 && isIgnored(this.labelOf(steps), ignore))
    )
      return SKIPPED;
    // The first two are where Node and the script lie.
    if (value === process.argv) return ['argv', ...process.argv.slice(2)];
    if (value === process.env) return ['env', { ...process.env }];
    if (value === process || value === globalThis || value === console)
      throw new Unkeyable('a global', [...steps]);
    if (Array.isArray(value) || ArrayBuffer.isView(value) || value instanceof FileRef) return undefined;
    if (
      isBuiltIn(value) ||
      (isNamespace(value) && isBuiltIn((value as { default?: object }).default ?? value))
    )
      return ['node'];
    if (isNamespace(value)) return this.once(value, () => Object.fromEntries(Object.entries(value)), steps);
    const maker = classOf(value);
    if (!maker || isPlainPrototype(prototypeOf(value))) return undefined;
    if (tagOf(value) !== undefined && !(value instanceof EventEmitter)) return undefined;
    const isOfClass = maker.prototype === prototypeOf(value);
    if (isOfClass && originOf(this.trace, maker) === 'user') return undefined;
    // A Zod schema is all closures and caches, but for its definition.
    const { _zod, _def, shape } =
      '~standard' in value || '_zod' in value
        ? (value as { _zod?: { def?: object }; _def?: object; shape?: object })
        : {};
    if (_zod ?? _def) return this.once(value, () => ({ ...(_zod?.def ?? _def), shape }), steps);
    if (value instanceof EventEmitter || Object.getOwnPropertySymbols(value).length > 0)
      throw new Unkeyable('a live object', [...steps]);
    if (!isOfClass || this.strict) return undefined;
    try {
      return this.formOf(value, steps, true);
    } catch {
      throw new Unkeyable('a client', [...steps]);
    }
  }

  private skipUnkeyable(error: Unkeyable): unknown {
    if (this.strict) throw error;
    return ['untracked'];
  }
}

export function hashCaptured(trace: Trace, state: State, read: Read): string {
  return sha256(serialize(new Canonicalizer(new CapturedHooks(trace, state, read)).form(read.place.value)));
}
