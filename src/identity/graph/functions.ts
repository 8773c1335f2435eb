import { types } from 'node:util';
import { attempt } from '../../errors/errors.js';
import { type AnyFunction, type Fields, isObject, prototypeOf, sourceOf } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import { isTurbopackContext, LOADER_NAMES, LOCATION_NAMES } from '../syntax/compilers.js';
import type { Findings } from '../runtime/inspector-cache.js';
import { type Internals, valueIn } from '../runtime/inspector.js';
import { hashModule } from '../runtime/modules.js';
import { internalParts, wrappers } from '../runtime/registry.js';
import { findProperty, isIgnored, isLoader, isMadeBy, type Place } from '../runtime/paths.js';
import { pathOfUrl } from '../runtime/scripts.js';
import { COMPUTED_IMPORT, OF_THIS } from '../syntax/marks.js';
import type { Reference } from '../syntax/references.js';
import type { Read, Route, Rules, TraceContext, Visit } from './graph.js';

const MOST_FUNCTIONS = 5000;

/** The walk through the functions that a function reaches. Its rules say what to make of each name that they use. */
export class Trace implements TraceContext {
  readonly visits: Visit[] = [];
  readonly reads: Read[] = [];
  readonly modules: { label: string; code: string }[] = [];
  readonly modulePaths = new Set<string>();
  readonly findings: Findings;
  /** Why no identity can be trusted, if so. */
  untraceable?: string;
  usesThis = false;
  needsThis = false;
  private readonly rules: Rules;
  private readonly known = new Map<object, Visit[]>();
  private readonly makers = new Map<object, unknown>();
  private expanded = 0;

  constructor(findings: Findings, rules: Rules) {
    this.findings = findings;
    this.rules = rules;
  }

  /** A short hash of the code alone. */
  codeHash(): string {
    const codes = [...this.visits, ...this.modules].map(({ code }) => code).filter((code) => code !== '');
    return sha256([...new Set(codes)].sort().join()).slice(0, 16);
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

  /** Links the function that a path leads to. An arrow function is taken to have been made by the object that holds it. */
  linkCallee(from: Visit, { value, holder, label }: Place, { use }: Reference, route: Partial<Route>): void {
    const isForwarded = use === 'forward';
    this.link(from, value as AnyFunction, {
      label,
      self: isForwarded ? from.self : holder,
      isEntry: isForwarded && from.isEntry,
      ...route,
    });
  }

  read(from: Visit, label: string, value: unknown): void {
    this.reads.push({ from, place: { label, value, slots: [] }, source: from.selfFrom });
  }

  expandAll(): void {
    while (this.expanded < this.visits.length) this.expand(this.visits[this.expanded++]!);
  }

  private expand(visit: Visit): void {
    const { fn, self, label } = visit;
    const wrapped = wrappers.get(fn);
    if (wrapped) {
      visit.code = wrapped.version === undefined ? '' : this.rules.pinnedCode(wrapped);
      if (wrapped.version === undefined)
        this.link(visit, wrapped.fn, { self, ignore: [...visit.ignore, ...wrapped.ignore] });
      if (wrapped.deps) this.read(visit, `deps of ${label}`, wrapped.deps);
      return;
    }
    // Not by name: the build may rename them.
    if (internalParts.has(fn)) return void (visit.code = 'fetchkeep');
    const origin = this.rules.originOf(fn);
    const { target, boundThis, boundArgs, handler } =
      origin === 'user' ? this.findings.internalsOf(fn) : ({} as Partial<Internals>);
    if (target) {
      this.link(visit, target, { self: handler ? self : boundThis });
      if (handler) this.read(visit, `the handler of ${label}`, handler);
      else if (this.rules.originOf(target) !== 'user' && boundThis !== undefined)
        this.read(visit, label.includes('.') ? label.slice(0, label.lastIndexOf('.')) : label, boundThis);
      if (boundArgs?.length) this.read(visit, `the bound arguments of ${label}`, boundArgs);
    } else if (origin === 'user') {
      this.expandUserCode(visit);
    } else {
      this.rules.expandForeign(visit, origin);
    }
  }

  private expandUserCode(visit: Visit): void {
    const { fn, label } = visit;
    const analysis = this.rules.analysisOf(visit);
    visit.code = analysis.hash;
    for (const reference of analysis.references) this.follow(visit, reference, analysis.isArrow);
    for (const specifier of analysis.imports) {
      const { inspector, scriptPath = '' } = this.findings.reader;
      const importer = inspector?.urlOf(this.findings.internalsOf(fn).location?.scriptId ?? '') ?? scriptPath;
      const hash = hashModule(specifier, pathOfUrl(importer), this.modulePaths);
      if (hash === undefined) this.rules.missModule(visit, specifier);
      else this.modules.push({ label: specifier, code: hash });
    }
    for (const key of Object.keys(fn))
      this.rules.use(
        visit,
        { label, value: fn, slots: [] },
        { path: [label, key], use: 'read', role: 'test' },
      );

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
          runs: visit.runs && this.rules.isCalled(key),
        });
      else this.read(visit, `${label}.${key}`, method);
    }
  }

  /** An arrow function's `this`: the object that it was reached through, or else the one in its scopes that made it. */
  private makerOf({ fn, self, ignore }: Visit, { path }: Reference): unknown {
    if (isMadeBy(self, fn)) return self;
    if (isIgnored(path.join('.'), ignore)) return undefined;
    if (this.makers.has(fn)) return this.makers.get(fn);
    const isMaker = (name: string, value: unknown): boolean => {
      if (!isObject(value) || types.isProxy(value) || !isMadeBy(value, fn)) return false;
      const [key] =
        Object.entries(Object.getOwnPropertyDescriptors(value)).find(([, field]) => field.value === fn) ?? [];
      const source =
        key === undefined ? undefined : this.findings.placeInScript(fn)?.script.source.replace(/\s+/g, '');
      // It may have been given the function of another instance.
      return (
        source !== undefined &&
        ![`${name}.${key}=`, `${name}[`, `assign(${name},`].some((text) => source.includes(text))
      );
    };
    const makers = new Set(
      this.findings
        .internalsOf(fn)
        .scopes.flatMap((scope) =>
          Object.keys(scope.object).flatMap((name) =>
            attempt(() => isMaker(name, valueIn(scope, name))) ? [valueIn(scope, name)] : [],
          ),
        ),
    );
    return this.makers.set(fn, makers.size === 1 ? [...makers][0] : undefined).get(fn);
  }

  follow(visit: Visit, reference: Reference, isArrow = false): void {
    const [name = '', next = ''] = reference.path;
    let self: unknown;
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
      const start = this.rules.startOf(visit, reference);
      // To follow it would lead into every module of the server.
      if (reference.use === 'call' && isTurbopackContext(start?.value))
        this.untraceable = `${visit.label} loads a module while it runs, which Turbopack hides. Import it at the top of the file, or give the function a \`name\` and a \`version\``;
      else if (start && !isLoader(start.value, next)) this.rules.use(visit, start, reference);
      // `require` by another name, whose argument the analysis has not seen as a path.
      else if (start && reference.use === 'call' && !LOADER_NAMES.test(name))
        this.rules.missModule(visit, COMPUTED_IMPORT);
    } else if ((self = isArrow ? this.makerOf(visit, reference) : visit.self) !== undefined) {
      this.rules.use(
        self === visit.self ? visit : { ...visit, self },
        { label: 'this', value: self, slots: [] },
        reference,
      );
    } else if (isArrow && !isIgnored(reference.path.join('.'), visit.ignore)) {
      // The inspector hides an arrow function's `this`.
      this.untraceable = `${visit.label} is an arrow function that reads ${reference.path.join('.')}, which cannot be seen from outside. Copy the value into a variable, or pass it in \`deps\` and add \`ignore: ['this']\``;
    }
  }
}
