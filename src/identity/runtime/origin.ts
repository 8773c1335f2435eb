// Whose code is this? `ownerOf` answers that for a script, and `isBuiltIn` for a value that Node exports.
import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { untwin } from '../../disk/unobserved.js';
import { load } from '../../platform/load.js';
import { IS_DENO, OWN_FILE } from '../../platform/runtime.js';
import { openInspector } from './inspector.js';
import { type InstalledPackage, installedPackageAt } from './packages.js';

export type Origin = 'user' | 'package' | 'node';

/** `linked` is code of the user's below `node_modules`, as in a workspace. `none` is evaluated text, or fetchkeep itself. */
type Owner = InstalledPackage | 'user' | 'linked' | 'node' | 'none';

/** Deno's own code has `ext:` URLs, and Yarn PnP replaces much of `node:fs` with its own. */
const BUILT_IN_URL = /^(node|ext):|[\\/]\.pnp\.(cjs|loader\.mjs)$/;
const BELOW_NODE_MODULES = /.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/;

/** If the script that wraps the function lies in an installed package, that package is the user's code. */
export function ownerOf(path: string, wrappingPath = ''): Owner {
  if (BUILT_IN_URL.test(path)) return 'node';
  const installed = installedPackageAt(path);
  if (installed) return installed === installedPackageAt(wrappingPath) ? 'user' : installed;
  if (path === '' || (OWN_FILE && dirname(path) === dirname(OWN_FILE))) return 'none';
  return wrappingPath.startsWith(BELOW_NODE_MODULES.exec(path)?.[0] ?? '') ? 'user' : 'linked';
}

let builtIns = { listed: 0, modules: [] as object[] };

let loadedInDeno: string[] | undefined;

/** Deno keeps no list of its modules, but each is a script. */
function loadedModules(): string[] {
  if (!IS_DENO) return (process as { moduleLoadList?: string[] }).moduleLoadList ?? [];
  const inspector = openInspector();
  const urls = (): string[] => inspector?.scriptIds().map((id) => inspector.urlOf(id)) ?? [];
  // To require one such as `node:_stream_duplex` would print that it is deprecated.
  return (loadedInDeno ??= urls().filter((url) => /^node:[^_]/.test(url)));
}

/** Whether a module of Node's that is already loaded is, or exports, this value. Far quicker than asking the debugger. */
export function isBuiltIn(value: object): boolean {
  // Every module has a function among its exports. Plain data is ruled out before the list is made.
  if (
    typeof value !== 'function' &&
    !Object.keys(value)
      .slice(0, 50)
      .some((key) => typeof Object.getOwnPropertyDescriptor(value, key)?.value === 'function')
  )
    return false;
  const moduleLoadList = loadedModules();
  if (builtIns.listed !== moduleLoadList.length) {
    const ids = moduleLoadList
      .map((line) => line.replace('NativeModule ', 'node:'))
      .filter((id) => isBuiltin(id));
    builtIns = { listed: moduleLoadList.length, modules: ids.map((id) => load(id) as object) };
  }
  const name = typeof value === 'function' ? value.name : '';
  return builtIns.modules.some(
    (exports) =>
      exports === value || untwin(Object.getOwnPropertyDescriptor(exports, name)?.value) === untwin(value),
  );
}
