import { types } from 'node:util';
import { type AnyFunction, isObject, isPlainPrototype, prototypeOf, sourceOf } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import type { FileRef } from '../../values/file.js';
import { ValueWalk, type WalkContext } from './values.js';
import type { Sampled } from '../watch/captures.js';
import type { Cell, Contents } from '../contents/watched-value.js';
import type { Usage } from '../watch/effects.js';
import { environmentCell } from '../rules/environment.js';
import type { Findings } from '../runtime/inspector-cache.js';
import type { ForeignCode } from '../runtime/package-objects.js';
import { LINKS } from '../identity.js';
import { type MakerContext, Makers } from './initializing-statements.js';
import type { InstalledPackage } from '../runtime/packages.js';
import { findPatches } from '../rules/patches.js';
import { CaptureRules } from './mentions.js';
import { findSettings, type PackageSetting, targetOf } from '../rules/package-settings.js';
import type { Trace } from './functions.js';
import type { Read, Route, Source, Visit } from './graph.js';
import { Watches } from '../watch/watches.js';

/** What one function's traces have in common. */
export interface Memory {
  /** The cells that were seen to be state, though the text did not show it. */
  learnt: WeakSet<Cell>;
  digests: WeakMap<Contents, string>;
}

/** Objects that cannot be told apart get a number each, by their name, so that two never share an entry in one run. */
const unseenNumbers = new WeakMap<object, number>();
const unseenCounts = new Map<string, number>();

/** Whether a value is a reading of the clock from this process, by `Date` or by `performance`. */
function isRecent(value: unknown): boolean {
  const time = types.isDate(value) ? value.getTime() : value;
  const uptimeMs = process.uptime() * 1000;
  return (
    typeof time === 'number' &&
    (Math.abs(Date.now() - time) < uptimeMs + 1000 || (time % 1 !== 0 && time < uptimeMs))
  );
}

/** Runs a trace to its end, and turns all that it finds into the parts of an identity. */
export class Digest implements WalkContext, MakerContext {
  readonly rules: CaptureRules;
  readonly trace: Trace;
  readonly findings: Findings;
  readonly watches: Watches;
  readonly foreign: ForeignCode;
  readonly digests: Memory['digests'];
  readonly files: FileRef[] = [];
  readonly sampled: Sampled[] = [];
  readonly volatile = new Set<string>();
  private readonly parts = new Map<string, string[]>();
  private readonly hashes = new Map<unknown, string>();
  private readonly hashedLabels = new Set<string>();
  private readonly nested = new Set<object>();
  private readonly settingsSeen = new Set<string>();
  private environment?: Cell;

  constructor(findings: Findings, memory: Memory, notState: ReadonlySet<Cell>) {
    this.findings = findings;
    this.digests = memory.digests;
    this.watches = new Watches(notState);
    this.rules = new CaptureRules(findings, this.watches);
    this.trace = this.rules.trace;
    this.foreign = this.rules.foreign;
  }

  environmentCell(): Cell {
    return (this.environment ??= environmentCell(this.findings.reader.scripts));
  }

  usePackage(found: InstalledPackage, visit: Visit): void {
    this.rules.usePackage(found, visit);
  }

  usePackageOf(fn: AnyFunction, visit: Visit): void {
    this.rules.usePackageOf(fn, visit);
  }

  useValue(visit: Visit, path: string[]): void {
    this.trace.follow(visit, { path, use: 'read', role: 'data' });
  }

  noteNested(value: object): void {
    this.nested.add(value);
  }

  private addPart(label: string, hash: string): void {
    this.parts.set(label, [...(this.parts.get(label) ?? []), hash]);
  }

  private hashRead(read: Read, asForeign = false): void {
    const { label, value, cell } = read.place;
    // The time of the last request, say. The clock does not count, whenever it was read.
    if (cell && this.rules.usages.get(cell)?.changes.has('clock') && isRecent(value)) return;
    // A large table that several helpers read is hashed once.
    const isReusable = isObject(value) && read.from.ignore.length === 0;
    let hash = isReusable ? this.hashes.get(value) : undefined;
    if (hash === undefined) {
      const walk = new ValueWalk(this, read);
      hash = walk.hash(asForeign);
      if (walk.looksVolatile) this.volatile.add(label);
      if (walk.opaque.length > 0) hash += this.hashMakers(read, walk.opaque[0]!);
      else if (walk.isPackageInstance && read.source) hash += this.hashSetUp(read.from, read.source);
      if (isReusable) this.hashes.set(value, hash);
    }
    read.from.links.push(label);
    // A value that the code names twice is one part, so that one more mention of it is only a change of code.
    if (!this.hashedLabels.has(label + hash)) this.addPart(`value ${label}`, hash);
    this.hashedLabels.add(label + hash);
  }

  private hashSetUp(visit: Visit, source: Source): string {
    const makers = new Makers(this, visit);
    return makers.addSetUp(source) ? makers.hash() : '';
  }

  /** For a value with a part that cannot be read. */
  private hashMakers({ from, place: { label, value }, source }: Read, opaquePath: string): string {
    const usage = this.rules.usages.get(value as object);
    if (usage?.isDrawnFrom && types.isGeneratorObject(value)) usage.isOpaque = true;
    const makers = new Makers(
      this,
      source ? (this.trace.visits.find(({ fn }) => fn === source.fn) ?? from) : from,
    );
    if (source) makers.addVariable(source);
    if (source && makers.isComplete) return makers.hash();
    const name = isPlainPrototype(prototypeOf(value as object)) ? opaquePath : label;
    this.rules.unseen.add(name);
    if (!unseenNumbers.has(value as object)) {
      const id = `${from.code} ${label}`;
      unseenNumbers.set(value as object, unseenCounts.get(id) ?? 0);
      unseenCounts.set(id, unseenNumbers.get(value as object)! + 1);
    }
    return makers.hash() + unseenNumbers.get(value as object);
  }

  /** Inside a function that Node made at run time, such as `promisify(fn)`, only the functions that it wraps count. */
  private linkWrapped(visit: Visit): void {
    for (const { value } of this.foreign.factoryVariablesOf(visit.fn)) {
      if (typeof value !== 'function') continue;
      const isUsers = this.foreign.originOf(value as AnyFunction) === 'user';
      this.trace.usesThis ||= isUsers;
      this.trace.link(visit, value as AnyFunction, {
        label: (isUsers && value.name) || visit.label,
        self: visit.self,
      });
    }
  }

  private addSetting(found: PackageSetting, visit: Visit): void {
    const { script, setting, named } = found;
    const makers = new Makers(this, visit);
    makers.addExcerpt(script, setting);
    this.addPart(`value the settings of ${named.name}`, makers.hash());
    if (makers.isComplete && !found.mayVary) return;
    // The text does not say which value is in force, so the places that the statement writes to are read.
    const { holder, key = '', setter } = targetOf(this.findings, visit.fn, found) ?? {};
    const label = `the settings of ${named.name}`;
    const written = setter
      ? this.findings.reader
          .analysisOf(sourceOf(setter))
          .references.filter((item) => item.change ?? item.deepChange)
      : [{ path: ['this', key] }];
    const from = { ...visit, fn: setter ?? visit.fn, self: holder, label, isEntry: false };
    for (const { path } of isObject(holder) ? written : []) this.useValue(from, path);
    if (!isObject(holder) || written.length === 0) this.rules.unseen.add(`package:${named.name}`);
  }

  /** Whether it found anything that was not part of the trace yet. */
  private addSurroundings(): boolean {
    const { trace, rules, findings } = this;
    const [root] = trace.visits as [Visit];
    const before = trace.visits.length + trace.reads.length + rules.packages.size;
    const users = trace.visits.filter(({ code }) => /^[0-9a-f]+$/.test(code));
    for (const [label, fn] of findPatches(users.map((visit) => sourceOf(visit.fn)))) {
      if (!trace.visits.some((visit) => visit.fn === fn)) trace.link(root, fn, { label, self: undefined });
    }
    for (const found of rules.packages.size > 0
      ? findSettings(findings, new Set(rules.packages.keys()), trace.visits)
      : []) {
      const id = `${found.script.path} ${found.setting.at}`;
      if (this.settingsSeen.has(id) || root.ignore.includes(`package:${found.named.name}`)) continue;
      this.settingsSeen.add(id);
      this.addSetting(
        found,
        users.find(({ fn }) => findings.placeInScript(fn)?.script.path === found.script.path) ??
          users[0] ??
          root,
      );
    }
    return trace.visits.length + trace.reads.length + rules.packages.size > before;
  }

  /** Gives a hash for each helper, value and package, by its label. */
  run(fn: AnyFunction, route: Route): Record<string, string> {
    const { trace, rules } = this;
    trace.reach(fn, route);
    for (let [reads, foreigns] = [0, 0]; ;) {
      trace.expandAll();
      const [read, visit] = [trace.reads[reads], rules.foreignVisits[foreigns]];
      if (read) {
        reads++;
        this.hashRead(read);
      } else if (visit) {
        foreigns++;
        const place = { label: visit.label, value: visit.fn, slots: [] };
        if (this.foreign.originOf(visit.fn) === 'node') this.linkWrapped(visit);
        else this.hashRead({ from: visit, place, source: visit.selfFrom }, true);
      } else if (!this.addSurroundings()) {
        break;
      }
    }
    for (const { label, code } of [...trace.visits, ...trace.modules])
      if (code !== '') this.addPart(`code ${label}`, code);
    for (const found of rules.packages.keys()) this.addPart(`package ${found.name}`, found.versions());
    this.addPart(LINKS, JSON.stringify(trace.visits.map(({ links }) => links)));
    return Object.fromEntries(
      [...this.parts].map(([label, hashes]) => [label, sha256(JSON.stringify(hashes)).slice(0, 24)]),
    );
  }

  /** What the function does to each piece of state. Call it once the state has been marked. */
  usages(): Usage[] {
    const { watches } = this;
    for (const [target, usage] of this.rules.usages) {
      if (this.nested.has(target) && !usage.isCounter) usage.roles.add('data');
      if (!usage.isDrawnFrom) continue;
      const inside = watches.within(target);
      usage.cells = [...watches.byCell.values()].flatMap(({ cell, owner }) =>
        owner && inside.has(owner) ? [cell] : [],
      );
    }
    return [...this.rules.usages.values()];
  }
}
