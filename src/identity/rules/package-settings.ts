// A statement that sets up a package, such as `dayjs.extend(utc)`, counts for the functions that reach that package.
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { attempt } from '../../errors/errors.js';
import { type AnyFunction, type Fields, isObject, sourceOf } from '../../objects/shapes.js';
import type { InspectorCache } from '../runtime/inspector-cache.js';
import { type InstalledPackage, resolvePackage } from '../runtime/packages.js';
import { setterOf } from '../runtime/paths.js';
import type { Script } from '../runtime/scripts.js';
import type { Setting } from '../syntax/setting-statements.js';

/** A statement of the user's that sets something up in a package which the function reaches. */
export interface PackageSetting {
  script: Script;
  setting: Setting;
  /** The package that the statement names. It may only pass on the exports of the one that is reached. */
  named: InstalledPackage;
  /** Whether it may run between two calls, so that its text does not say what is in force. */
  mayVary: boolean;
}

/** Finds the statements, such as `setDigits(3)` or `Settings.zone = 'utc'`, that configure the reached packages. */
export function findSettings(
  program: InspectorCache,
  reached: Set<InstalledPackage>,
  functions: { fn: AnyFunction; label: string }[],
): PackageSetting[] {
  const [entry] = functions.flatMap(({ fn }) =>
    program.originOf(fn) === 'user' && program.internalsOf(fn).location ? [fn] : [],
  );
  const start = entry && program.placeInScript(entry);
  const found: PackageSetting[] = [];
  for (const script of program.reader.scripts?.users() ?? []) {
    const settings = script.ask('settings') ?? [];
    for (const setting of settings) {
      const named = resolvePackage(setting.imported.specifier, dirname(script.path));
      if (!named) continue;
      const isDirect = reached.has(named);
      if (
        !isDirect &&
        (setting.isInFunction ||
          !setting.looksLikeSetter ||
          ![...named.withDependencies()].some((item) => reached.has(item)))
      )
        continue;
      // After the function or inside another, a call such as `writeFile(book)` most often only uses the results.
      const isBefore = script.path !== start?.script.path || setting.at < start.offset;
      if (!setting.looksLikeSetter && (setting.isInFunction || !isBefore)) continue;
      if (setting.isInFunction && functions.some(({ fn }) => sourceOf(fn).includes(setting.text))) continue;
      const between = isBefore ? '' : script.source.slice(start.offset + sourceOf(entry!).length, setting.at);
      const mayFollowCall = /\bawait\b|\.then\(/.test(between) || between.includes(`${functions[0]!.label}(`);
      const isRepeated = settings.some(
        (other) => other !== setting && other.isInFunction && other.target.join() === setting.target.join(),
      );
      // What `setEdge` or `addRow` does to an instance is seen in the instance.
      const isSeen = setting.isOnInstance && /^(add|set)/.test(setting.target.at(-1)!);
      found.push({
        script,
        setting,
        named,
        mayVary: !isSeen && (setting.isInLoop || mayFollowCall || (isRepeated && setting.target.length > 0)),
      });
    }
  }
  // Scripts are listed in the order of their loading, which may differ between runs.
  return found.sort((a, b) => (a.script === b.script ? 0 : a.script.source < b.script.source ? -1 : 1));
}

/** What a setting's statement calls or assigns to, in the running program. */
export function targetOf(
  program: InspectorCache,
  fn: object,
  { script, setting }: PackageSetting,
): { holder: unknown; key: string; setter?: AnyFunction } | undefined {
  const [name = '', ...keys] = setting.target;
  const isVisible = program.placeInScript(fn)?.script.path === script.path && program.variableOf(fn, name);
  const required = (): unknown =>
    setting.isOnInstance
      ? undefined
      : attempt(() => createRequire(script.path)(setting.imported.specifier) as unknown);
  const path = isVisible
    ? [name, ...keys]
    : [...setting.imported.path.filter((key) => key !== 'default'), ...keys];
  let holder: unknown = isVisible ? { [name]: isVisible.value } : required();
  for (const key of path.slice(0, -1))
    holder = isObject(holder) ? attempt(() => (holder as Fields)[key]) : undefined;
  const key = path.at(-1);
  if (!isObject(holder) || key === undefined) return undefined;
  const setter: unknown = setting.isAssignment
    ? setterOf(holder, key)
    : attempt(() => (holder as Fields)[key]);
  return { holder, key, setter: typeof setter === 'function' ? (setter as AnyFunction) : undefined };
}
