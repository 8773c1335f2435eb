// An environment variable that a package reads as it loads, such as `NODE_ENV`, counts for the functions that reach it.
import { readFileSync } from 'node:fs';
import { isSettingVariable } from '../../platform/environment.js';
import { FIRST_ENVIRONMENT } from '../../platform/runtime.js';
import type { CodeReader } from '../runtime/code-reader.js';
import type { InstalledPackage } from '../runtime/packages.js';
import { syntax } from '../syntax/load.js';

/** A package has loaded by the time that it is first reached, so a later change is nothing to it. */
const known = new WeakMap<InstalledPackage, [name: string, values: unknown[]][]>();

/** Only those that are set. If the program has changed one, the package may have seen either value. */
export function loadTimeVariablesOf(
  reader: CodeReader,
  found: InstalledPackage,
): [name: string, values: unknown[]][] {
  if (known.has(found)) return known.get(found)!;
  const { digest, variables } = reader.contentOf(found);
  const readBy = (file: string): string[] =>
    reader.remembered(`variables ${digest} ${file}`, () =>
      syntax().variablesReadAtLoad(readFileSync(`${found.folder}/${file}`, 'utf8')),
    );
  const read = variables.flatMap(([name, files]): [string, unknown[]][] => {
    const values = [...new Set([FIRST_ENVIRONMENT ?? process.env, process.env].map((env) => env[name]))];
    const counts = values.some((value) => value !== undefined) && isSettingVariable(name);
    return counts && files.some((file) => readBy(file).includes(name)) ? [[name, values]] : [];
  });
  known.set(found, read);
  return read;
}
