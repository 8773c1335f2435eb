import { isBuiltin } from 'node:module';
import { dirname, resolve } from 'node:path';
import { types } from 'node:util';
import { type AnyFunction, isNativeSource, isObject, sourceOf, tagOf } from '../../objects/shapes.js';
import { libraryTypeOf, typeOf } from '../../values/table.js';
import { Cell, cellOf } from '../contents/watched-value.js';
import { isBuiltIn, type Origin } from '../runtime/code-reader.js';
import { LOADER_NAMES } from '../syntax/compilers.js';
import { ownCell } from '../contents/contents.js';
import { Usage } from '../watch/effects.js';
import type { Findings } from '../runtime/inspector-cache.js';
import { ForeignCode } from '../runtime/package-objects.js';
import { LOGGING_PACKAGES } from '../rules/libraries.js';
import { Loggers } from '../rules/logging.js';
import { hashModule } from '../runtime/modules.js';
import { type InstalledPackage, resolvePackage } from '../runtime/packages.js';
import { type Wrapped, wrappers } from '../runtime/registry.js';
import {
  followPath,
  globalPlace,
  holderPlace,
  isIgnored,
  isMethodUse,
  isNamespace,
  ownNamePlace,
  type Place,
  setterOf,
} from '../runtime/paths.js';
import type { Change } from '../syntax/accesses.js';
import type { Analysis } from '../syntax/analyze.js';
import { COMPUTED_IMPORT } from '../syntax/marks.js';
import type { Reference, Use } from '../syntax/references.js';
import { Trace } from './functions.js';
import { isConstant, variableCell } from '../contents/variables.js';
import type { Rules, Source, Visit } from './graph.js';
import type { Watches } from '../watch/watches.js';

/** One mention of a captured path, with where it leads. */
interface Mentioned {
  visit: Visit;
  place: Place;
  reference: Reference;
  /** The cell of each step, where it has one. */
  cells: Cell[];
}

/** Each says whether it has dealt with the mention. The first that has ends the search. */
type Rule = (mention: Mentioned) => boolean;

const WRITES: Use[] = ['write', 'set', 'default'];

/** Whether the engine defines what its methods do, so that the name of one tells. */
function isBuiltInValue(value: unknown): value is object {
  return (
    isObject(value) &&
    (Array.isArray(value) ||
      types.isWeakMap(value) ||
      types.isWeakSet(value) ||
      (typeOf(value, 'key') !== undefined && !libraryTypeOf(value, 'key')))
  );
}

/** What counts for today's identity: all that a function reads, as it is now, and state by its first value. */
export class CaptureRules implements Rules {
  readonly trace: Trace;
  readonly findings: Findings;
  readonly watches: Watches;
  readonly foreign: ForeignCode;
  readonly usages = new Map<object, Usage>();
  /** Functions of packages and of Node that are yet to be looked into. */
  readonly foreignVisits: Visit[] = [];
  readonly packages = new Map<InstalledPackage, Visit>();
  /** What may affect the result and cannot be seen. */
  readonly unseen = new Set<string>();
  /** Without an inspector: the captured names, none of which can be read. */
  readonly hidden = new Set<string>();
  /** Whether it loads modules by paths that are known only when it runs. */
  loadsCode = false;
  private readonly loggers: Loggers;

  constructor(findings: Findings, watches: Watches) {
    this.findings = findings;
    this.watches = watches;
    this.trace = new Trace(findings, this);
    this.foreign = new ForeignCode(findings);
    this.loggers = new Loggers(findings, this.foreign);
  }

  originOf(fn: AnyFunction): Origin {
    return this.foreign.originOf(fn);
  }

  analysisOf(visit: Visit): Analysis {
    const analysis = this.loggers.analysisOf(visit.fn, visit.self);
    for (const path of analysis.started) {
      // A worker's or a child's script is loaded where the file system cannot be observed.
      const importer = this.findings.placeInScript(visit.fn)?.script.path ?? '';
      const code =
        hashModule(`./${path}`, importer, this.trace.modulePaths) ??
        hashModule(resolve(path), importer, this.trace.modulePaths);
      if (code) this.trace.modules.push({ label: path, code });
    }
    for (const specifier of analysis.packages.filter((name) => !isBuiltin(name) && name !== 'fetchkeep')) {
      const from =
        this.findings.placeInScript(visit.fn)?.script.path ?? this.findings.reader.scriptPath ?? '';
      const found = resolvePackage(specifier, dirname(from));
      if (found) this.usePackage(found, visit);
      else this.missModule(visit, specifier);
    }
    return analysis;
  }

  startOf(visit: Visit, { path: [name = ''] }: Reference): Place | undefined {
    const { findings } = this;
    const { fn } = visit;
    const variable = findings.variableOf(fn, name);
    if (variable) {
      const cell = variableCell(findings, fn, variable);
      return { ...variable, cell, isConstant: () => isConstant(findings, fn, variable) };
    }
    const isHidden =
      !findings.reader.inspector && !(name in globalThis) && name !== fn.name && !LOADER_NAMES.test(name);
    if (isHidden) this.hidden.add(name);
    return ownNamePlace(fn, name) ?? (isHidden ? undefined : globalPlace(name));
  }

  expandForeign(visit: Visit, origin: Origin): void {
    const { fn } = visit;
    if (isNativeSource(sourceOf(fn)) && fn.name.startsWith('bound ')) this.hidden.add(visit.label);
    // Node's functions count by name alone, so that a key holds on every version.
    visit.code = `${origin} ${origin === 'node' ? fn.name : ''}`;
    this.usePackageOf(fn, visit);
    if (!isBuiltIn(fn) && fn !== globalThis.fetch && !isNativeSource(sourceOf(fn)))
      this.foreignVisits.push(visit);
  }

  pinnedCode({ name, version }: Wrapped): string {
    return `version ${JSON.stringify([name(), version])}`;
  }

  missModule({ ignore }: Visit, specifier: string): void {
    if (specifier === COMPUTED_IMPORT && this.findings.reader.inspector) this.loadsCode = true;
    else if (!ignore.includes(specifier)) this.unseen.add(specifier);
  }

  isCalled(): boolean {
    return true;
  }

  usePackage(found: InstalledPackage, visit: Visit): void {
    const isLeftOut = visit.ignore.includes(`package:${found.name}`) || LOGGING_PACKAGES.has(found.name);
    if (!isLeftOut && !this.packages.has(found)) this.packages.set(found, visit);
  }

  usePackageOf(fn: AnyFunction, visit: Visit): void {
    const found = this.findings.packageOf(fn);
    if (found) this.usePackage(found, visit);
  }

  usageOf(target: object, label: string): Usage {
    if (!this.usages.has(target)) this.usages.set(target, new Usage(target, label));
    return this.usages.get(target)!;
  }

  use(visit: Visit, start: Place, reference: Reference): void {
    const cells: Cell[] = [];
    // A variable that is only counted up is not even watched, since each look at one needs the inspector.
    const isOnlyCounted =
      reference.role === undefined && reference.change === 'count' && reference.path.length === 1;
    const isOnlyWritten = reference.role === undefined && WRITES.includes(reference.use);
    const see = (place: Place, isLast: boolean): Place => {
      const slot = place.slots.at(-1);
      const cell =
        place.cell ??
        (place.reread &&
          slot &&
          cellOf(
            slot.owner as object,
            slot.key,
            () => new Cell('value', () => [place.reread!()], [place.value]),
          ));
      if (!cell || isIgnored(place.label, visit.ignore) || isOnlyCounted) return place;
      cells.push(cell);
      const owner = place.cell ? undefined : (slot!.owner as object);
      const [value] = this.watches.watch(cell, place.label, {
        owner,
        isConstant: place.isConstant,
        counts: !(isLast && isOnlyWritten),
      });
      return { ...place, value, cell };
    };
    const context = {
      self: visit.self,
      see,
      privateMembersOf: (value: object) => this.findings.privateMembersOf(value),
      inspector: this.findings.reader.inspector,
    };
    const place = followPath(see(start, reference.path.length === 1), reference.path.slice(1), context);
    if (!place || isIgnored(place.label, visit.ignore) || isOnlyCounted) return;

    const mention = { visit, place, reference, cells };
    this.noteUsage(mention);
    const rules = [
      this.setterIsCode,
      this.onlyWrittenIsSkipped,
      this.valueIsRead,
      this.foreignMethodReadsHolder,
    ];
    if (!rules.some((rule) => rule(mention)))
      this.trace.linkCallee(visit, place, reference, { selfFrom: sourceOfMention(mention) });
  }

  /** Notes what the mention changes, so that it counts by its first value, and what it reads. */
  private noteUsage(mention: Mentioned): void {
    const { place, reference, cells } = mention;
    const { value, holder, label, slots } = place;
    const { role, use, change } = reference;
    const isMethod = use === 'call' && !place.partial;
    const isWrite = WRITES.includes(use) && !place.partial;
    if (role) {
      for (const cell of cells) this.usageOf(cell, label).roles.add(role);
      for (const target of [value, holder])
        if (typeof target === 'object' && target)
          this.usageOf(target, target === value ? label : holderPlace(place).label).roles.add(role);
    }
    // Its `sort` or `set` most often gives a new one. A change is seen when it happens.
    if (isObject(value) && libraryTypeOf(value, 'key') && !isWrite) return;
    if (isWrite && change && cells.length > 0) {
      const cell = cells.at(-1)!;
      this.watches.watch(cell, label, { isState: true, counts: false });
      Object.assign(this.usageOf(cell, label), { cells: [cell] }).changes.add(change);
      if (isObject(holder))
        this.watches.noteChange(holder, Array.isArray(holder) ? undefined : slots.at(-1)?.key);
    } else if (change && (isMethod ? isBuiltInValue(holder) : typeof value === 'object' && value)) {
      this.noteChange(
        (isMethod ? holder : value) as object,
        isMethod ? holderPlace(place).label : label,
        change,
      );
    } else if (change && place.partial && isObject(holder)) {
      // Through an accessor, as in `url.searchParams.set(…)`.
      this.watches.noteDeepChange(holder);
    }
    const deepChange = reference.deepChange ?? this.changeByCallee(mention);
    const changed = isMethod ? holder : value;
    if (deepChange && isObject(changed)) {
      this.watches.noteDeepChange(changed);
      this.noteChange(changed, isMethod ? holderPlace(place).label : label, deepChange);
    }
  }

  private noteChange(target: object, label: string, change: Change): void {
    const cell = ownCell(target);
    this.watches.noteChange(target);
    this.watches.watch(cell, label, { owner: target, isState: true, counts: false });
    Object.assign(this.usageOf(target, label), { cells: [cell] }).changes.add(change);
  }

  /** How a helper of the user's changes the argument that it is given. */
  private changeByCallee({ visit, place, reference: { passedTo } }: Mentioned): Change | undefined {
    if (!passedTo || !isObject(place.value)) return undefined;
    const [[name = '', ...keys], index] = passedTo;
    const start =
      name === 'this'
        ? { label: name, value: visit.self, slots: [] }
        : this.findings.variableOf(visit.fn, name);
    const found =
      start &&
      followPath(start, keys, {
        self: visit.self,
        privateMembersOf: (value) => this.findings.privateMembersOf(value),
      });
    const callee = (wrappers.get(found?.value as object)?.fn ?? found?.value) as AnyFunction | undefined;
    if (typeof callee !== 'function' || this.originOf(callee) !== 'user') return undefined;
    return this.loggers.analysisOf(callee, found?.holder).argumentChanges[index] ?? undefined;
  }

  private readonly setterIsCode: Rule = ({ visit, place: { holder, label }, reference: { use, path } }) => {
    const setter = WRITES.includes(use) && isObject(holder) && setterOf(holder, path.at(-1)!);
    if (setter && this.originOf(setter) === 'user') this.trace.link(visit, setter, { label, self: holder });
    return false;
  };

  private readonly onlyWrittenIsSkipped: Rule = ({ place, reference: { role, use, change, path } }) => {
    if (role !== undefined || place.partial) return false;
    if (use !== 'call') return true;
    const isNodes = typeof place.value === 'function' && this.originOf(place.value as AnyFunction) === 'node';
    const isOutput =
      isObject(place.holder) &&
      'writableLength' in place.holder &&
      !('read' in place.holder) &&
      /^(write|end)$/.test(path.at(-1)!);
    return isNodes && (isOutput || (change !== undefined && isBuiltInValue(place.holder)));
  };

  private readonly valueIsRead: Rule = (mention) => {
    const { visit, place } = mention;
    return (
      typeof place.value !== 'function' &&
      this.trace.reads.push({ from: visit, place, source: sourceOfMention(mention) }) > 0
    );
  };

  /** A method that is not the user's is not followed. What counts is the object that it works on. */
  private readonly foreignMethodReadsHolder: Rule = (mention) => {
    const { visit, place, reference } = mention;
    const { holder } = place;
    const method = place.value as AnyFunction;
    const origin = this.originOf(method);
    if (origin === 'user') return false;
    const isMethod = isMethodUse(place, reference.use) && isObject(holder) && !isNamespace(holder);
    const drawnFrom = isMethod && typeof holder !== 'function' ? holder : method;
    if (
      reference.isDraw &&
      (origin === 'package' || types.isGeneratorObject(holder)) &&
      tagOf(method) !== 'AsyncFunction'
    )
      this.usageOf(drawnFrom, drawnFrom === method ? place.label : holderPlace(place).label).isDrawnFrom =
        true;
    if (!isMethod || !(place.isInherited || origin === 'node' || /\bthis\b/.test(sourceOf(method))))
      return false;
    const owner = holderPlace(place);
    if (typeof holder === 'function') this.trace.link(visit, holder as AnyFunction, { label: owner.label });
    else this.trace.reads.push({ from: visit, place: owner, source: sourceOfMention(mention) });
    // A method that an object holds itself may have been made for it, with settings of its own.
    return place.isInherited === true || origin === 'node';
  };
}

function sourceOfMention({ visit, reference: { path } }: Mentioned): Source | undefined {
  return path[0] === 'this' ? visit.selfFrom : { fn: visit.fn, path };
}
