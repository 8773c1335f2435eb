import {
  type AnyFunction,
  classOf,
  type Fields,
  isObject,
  isPlainPrototype,
  prototypeOf,
  sourceOf,
} from '../shapes.js';
import { sha256 } from '../text.js';
import type { FileRef } from '../values/file.js';
import { isBuiltIn } from './code.js';
import type { Findings } from './findings.js';
import { searchWrapper, settingsOf } from './format-1/packages.js';
import { isMutatingCall, isTelling } from './format-1/state.js';
import type { Internals } from './inspector.js';
import { hashModule } from './modules.js';
import { internalParts, wrappers } from './registry.js';
import {
  findProperty,
  followPath,
  globalPlace,
  isIgnored,
  isLoader,
  isMadeBy,
  isNamespace,
  type Place,
} from './resolve.js';
import type { Analysis } from './syntax/analyze.js';
import { OF_THIS, type Reference } from './syntax/references.js';
import type { Read, Route, Visit } from './visit.js';

const MOST_FUNCTIONS = 5000;
/** These say where the script lies, and moving it changes nothing. */
const LOCATION_NAMES = /^(__dirname|__filename|import_meta\d*|__vite_ssr_import_meta__)$/;

/** One pass over the functions that a function reaches. It leaves the values that they read in `reads`. */
export class Trace {
  readonly visits: Visit[] = [];
  readonly reads: Read[] = [];
  readonly modules: { label: string; code: string }[] = [];
  readonly untracked = new Set<string>();
  readonly state = new Set<string>();
  readonly files: FileRef[] = [];
  readonly findings: Findings;
  /** Why no identity can be trusted, if so. */
  untraceable?: string;
  usesThis = false;
  needsThis = false;
  private readonly known = new Map<object, Visit[]>();
  private expanded = 0;

  constructor(findings: Findings) {
    this.findings = findings;
  }

  /** Queues a function, once for each receiver, and gives its number. */
  reach(fn: AnyFunction, route: Route): number {
    const earlier = this.known.get(fn) ?? [];
    const same = earlier.find((visit) => visit.self === route.self && (visit.runs || !route.runs));
    if (same) return same.number;
    if (this.visits.length === MOST_FUNCTIONS) {
      this.untraceable = `it reaches more than ${MOST_FUNCTIONS} functions. Give it a \`version\``;
      return -1;
    }
    const visit: Visit = { ...route, fn, number: this.visits.length, code: '', links: [] };
    this.known.set(fn, [...earlier, visit]);
    return this.visits.push(visit) - 1;
  }

  link(from: Visit, fn: AnyFunction, route: Partial<Route>): void {
    const { label, runs, ignore } = from;
    from.links.push(`#${this.reach(fn, { label, runs, ignore, ...route })}`);
  }

  read(from: Visit, label: string, value: unknown): void {
    this.reads.push({ from, place: { label, value, slots: [] } });
  }

  expandAll(): void {
    while (this.expanded < this.visits.length) this.expand(this.visits[this.expanded++]!);
  }

  private expand(visit: Visit): void {
    const { fn, self, label } = visit;
    const wrapped = wrappers.get(fn);
    if (wrapped) {
      visit.code = wrapped.version === undefined ? '' : `version ${wrapped.version}`;
      if (wrapped.version === undefined)
        this.link(visit, wrapped.fn, { self, ignore: [...visit.ignore, ...wrapped.ignore] });
      if (wrapped.deps) this.read(visit, `deps of ${label}`, wrapped.deps);
      return;
    }
    // Not by name: the build may rename them.
    if (internalParts.has(fn)) return void (visit.code = 'fetchkeep');
    const origin = this.findings.originOf(fn);
    const { target, boundThis, boundArgs, handler } =
      origin === 'user' ? this.findings.internalsOf(fn) : ({} as Partial<Internals>);
    if (target) {
      this.link(visit, target, { self: handler ? self : boundThis });
      if (handler) this.read(visit, `the handler of ${label}`, handler);
      else if (this.findings.originOf(target) !== 'user' && boundThis !== undefined)
        this.read(visit, `the bound this of ${label}`, boundThis);
      if (boundArgs?.length) this.read(visit, `the bound arguments of ${label}`, boundArgs);
    } else if (origin === 'user') {
      this.expandUserCode(visit);
    } else {
      // Node's functions count by name alone, so that a key holds on every version.
      visit.code = origin === 'node' ? `node ${fn.name}` : `package ${fn.name} ${sha256(sourceOf(fn))}`;
      if (!isBuiltIn(fn) && fn !== globalThis.fetch) searchWrapper(this, visit, origin);
    }
  }

  private expandUserCode(visit: Visit): void {
    const { fn, label } = visit;
    const analysis = this.findings.reader.analysisOf(sourceOf(fn));
    visit.code = analysis.hash;
    for (const name of analysis.called.filter(isTelling)) this.findings.called.add(name);
    for (const reference of analysis.references) this.follow(visit, reference, analysis);
    for (const specifier of analysis.imports) {
      const hash = hashModule(
        specifier,
        this.findings.inspector.urlOf(this.findings.internalsOf(fn).location?.scriptId ?? ''),
      );
      if (hash === undefined) this.untracked.add(specifier);
      else this.modules.push({ label: specifier, code: hash });
    }
    for (const key of Object.keys(fn))
      this.use(visit, { label, value: fn, slots: [] }, { path: [label, key], use: 'read' });

    const parent = prototypeOf(fn);
    if (typeof parent === 'function' && parent !== Function.prototype && parent.name)
      this.link(visit, parent as AnyFunction, { label: parent.name, self: visit.self });
    // Methods that the text of a class does not show: assigned to its prototype later, or decorated.
    const { prototype } = fn as { prototype?: unknown };
    if (!isObject(prototype)) return;
    for (const [key, { value, get }] of Object.entries(
      Object.getOwnPropertyDescriptors(prototype as Fields),
    )) {
      const method: unknown = get ?? value;
      if (
        key === 'constructor' ||
        (typeof method === 'function' && !wrappers.has(method) && sourceOf(fn).includes(sourceOf(method)))
      )
        continue;
      if (typeof method === 'function')
        this.link(visit, method as AnyFunction, {
          label: `${label}.${key}`,
          runs: visit.runs && this.findings.called.has(key),
        });
      else this.read(visit, `${label}.${key}`, method);
    }
  }

  private follow(visit: Visit, reference: Reference, { isArrow }: Analysis): void {
    const [name = '', next = ''] = reference.path;
    if (name === 'this' || name === 'super' || next === OF_THIS || reference.use === 'forward')
      this.usesThis = true;
    if (LOCATION_NAMES.test(name) || visit.ignore.includes(name)) return;
    if (
      (name === 'this' || next === OF_THIS) &&
      reference.path.length > 1 &&
      !isIgnored(reference.path.join('.'), visit.ignore) &&
      visit.self === undefined &&
      visit.isEntry
    )
      this.needsThis = true;
    if (name === 'super') {
      // The home class is unknown, so every ancestor's version of the member counts.
      for (
        let found = isObject(visit.self) && findProperty(visit.self, next);
        found;
        found = findProperty(prototypeOf(found.owner), next) ?? false
      ) {
        // eslint-disable-next-line @typescript-eslint/unbound-method
        const member: unknown = found.descriptor.get ?? found.descriptor.value;
        if (typeof member === 'function')
          this.link(visit, member as AnyFunction, { label: `super.${next}`, self: visit.self });
      }
    } else if (name !== 'this') {
      const ownName = visit.fn.name === name ? { label: name, value: visit.fn, slots: [] } : undefined;
      const start = this.findings.variableOf(visit.fn, name) ?? ownName ?? globalPlace(name);
      if (start && !isLoader(start.value, next)) this.use(visit, start, reference);
    } else if (visit.self !== undefined && (!isArrow || isMadeBy(visit.self, visit.fn))) {
      this.use(visit, { label: 'this', value: visit.self, slots: [] }, reference);
    } else if (isArrow && !isIgnored(reference.path.join('.'), visit.ignore)) {
      // The inspector hides an arrow function's `this`.
      this.untraceable = `${visit.label} is an arrow function that reads ${reference.path.join('.')}, which cannot be seen from outside. Copy the value into a variable, or pass it in \`deps\` and add \`ignore: ['this']\``;
    }
  }

  /** A client or an instance from a package. Even its own methods work on what it holds. */
  private isInstalledObject(value: unknown): boolean {
    if (typeof value === 'function') return settingsOf(value).length > 0;
    if (!isObject(value) || isPlainPrototype(prototypeOf(value)) || isNamespace(value)) return false;
    const maker = classOf(value);
    return maker !== undefined && this.findings.originOf(maker) === 'package';
  }

  private use(visit: Visit, start: Place, { path, use, member }: Reference): void {
    const { state, called } = this.findings;
    const place = followPath(start, path.slice(1), {
      self: visit.self,
      privateMembersOf: (value) => this.findings.privateMembersOf(value),
    });
    if (!place || isIgnored(place.label, visit.ignore)) return;
    const runs = visit.runs && (member === undefined || called.has(member));
    const { value, holder, label, slots } = place;
    // A helper such as `configure(options)` has most likely run before the call, and what it set counts.
    const isUnset = value === undefined || value === null || value === '';
    const isWrite =
      use === 'write' ||
      (use === 'set' && visit.isEntry) ||
      ((use === 'set' || use === 'default') && isUnset);
    if (isWrite && !place.partial) {
      if (runs && slots.length > 0) state.write(slots.at(-1)!);
      if (runs && Array.isArray(holder) && path.at(-1) === 'length') state.mutate(holder);
      if (!place.isGetter) return;
    }
    // What an instance was made with tells it from others, even if its methods add to that.
    const isOwnData = path[0] === 'this' && isObject(value) && !Array.isArray(value);
    if (
      use === 'mutate' &&
      runs &&
      !place.partial &&
      isObject(value) &&
      typeof value !== 'function' &&
      !isOwnData
    )
      return state.mutate(value);
    if (typeof value !== 'function') return void this.reads.push({ from: visit, place });
    if (state.covers(slots.slice(0, -1))) return;

    const fn = value as AnyFunction;
    const isMethod =
      holder !== undefined &&
      (use === 'call' || place.isGetter === true || place.partial === true || place.isInherited === true);
    if (
      isMethod &&
      (place.isInherited || this.isInstalledObject(holder)) &&
      this.findings.originOf(fn) !== 'user'
    ) {
      // A method of a built-in or installed class: what counts is the object that it works on.
      if (runs && use === 'call' && !place.partial && isMutatingCall(holder, path.at(-1)!))
        state.mutate(holder);
      const owner = {
        label: label.slice(0, label.lastIndexOf('.')),
        value: holder,
        slots: slots.slice(0, -1),
      };
      if (typeof holder === 'function') this.link(visit, holder as AnyFunction, { label: owner.label, runs });
      else this.reads.push({ from: visit, place: owner });
      return;
    }
    // An arrow function keeps the `this` of the place that made it, most often the object that holds it.
    const self = use === 'forward' ? visit.self : holder;
    this.link(visit, fn, { label, self, runs, isEntry: use === 'forward' && visit.isEntry });
  }
}
