import { untwin } from '../../disk/unobserved.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import { type AnyFunction, isNativeSource, sourceOf } from '../../objects/shapes.js';
import type { CodeReader } from './code-reader.js';
import { type Internals, type PrivateMember, type Scope, valueIn } from './inspector.js';
import type { Origin } from './origin.js';
import type { InstalledPackage } from './packages.js';
import { internalParts, wrappers } from './registry.js';
import type { Script } from './scripts.js';

/** A variable as a function sees it. */
export interface Variable {
  label: string;
  value: unknown;
  scope: Scope;
  /** 0 for the outermost scope, which is most often the module's. */
  depth: number;
}

/** The running program as one trace sees it. The inspector is slow, so it is asked once about each function or object. */
export class InspectorCache {
  readonly reader: CodeReader;
  private readonly internals = new Map<object, Internals>();
  private readonly origins = new Map<object, Origin | 'linked'>();
  private readonly privates = new Map<object, PrivateMember[]>();

  constructor(reader: CodeReader) {
    this.reader = reader;
    reader.scripts?.beginTrace();
  }

  internalsOf(fn: object): Internals {
    if (untwin(fn) !== fn) return { scopes: [] };
    return getOrCreate(this.internals, fn, () => this.reader.inspector?.internalsOf(fn) ?? { scopes: [] });
  }

  privateMembersOf(value: object): PrivateMember[] {
    return getOrCreate(this.privates, value, () => this.reader.inspector?.privateMembersOf(value) ?? []);
  }

  /** A bound function or a Proxy counts as the user's: what it wraps is judged when it is reached. */
  originOf(fn: AnyFunction): Origin {
    const origin = this.exactOriginOf(fn);
    return origin === 'linked' ? 'user' : origin;
  }

  exactOriginOf(fn: AnyFunction): Origin | 'linked' {
    return getOrCreate(this.origins, fn, () => this.findOrigin(fn));
  }

  private findOrigin(fn: AnyFunction): Origin | 'linked' {
    if (wrappers.has(fn)) return 'user';
    if (internalParts.has(fn)) return 'node';
    const source = sourceOf(fn);
    // The text of a bound function or a Proxy has no name.
    if (isNativeSource(source) && /^function \w/.test(source)) return 'node';
    const internals = this.internalsOf(fn);
    if (internals.target) return 'user';
    return isNativeSource(source) ? 'node' : this.reader.originOf(fn, internals);
  }

  /** `originOf(fn) === 'user'`, for the many functions in a package's object: their text rules most out without the inspector. */
  isUsers(fn: AnyFunction): boolean {
    return wrappers.has(fn) || (this.isInUserText(sourceOf(fn)) && this.originOf(fn) === 'user');
  }

  isInUserText(text: string): boolean {
    return this.reader.scripts?.users().some(({ source }) => source.includes(text)) ?? false;
  }

  packageOf(fn: AnyFunction): InstalledPackage | undefined {
    const { location } = this.internalsOf(fn);
    return location && this.originOf(fn) === 'package'
      ? this.reader.scripts?.packageOf(location.scriptId)
      : undefined;
  }

  /** The script that holds a function, and the function's offset in it. */
  placeInScript(fn: object): { script: Script; offset: number } | undefined {
    const { location } = this.internalsOf(fn);
    const script = location && this.reader.scripts?.holding(fn, location);
    return script && { script, offset: script.offsetOf(location) };
  }

  /** The variable that `name` means inside `fn`. */
  variableOf(fn: object, name: string): Variable | undefined {
    const { scopes } = this.internalsOf(fn);
    const index = scopes.findIndex((scope) => Object.hasOwn(scope.object, name));
    const scope = scopes[index];
    return scope && { label: name, value: valueIn(scope, name), scope, depth: scopes.length - 1 - index };
  }
}
