// Says whose code is on the stack.
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { attempt } from '../errors/errors.js';
import type { AnyFunction } from '../objects/shapes.js';
import { OWN_FILE } from './runtime.js';

export interface Frame {
  site: NodeJS.CallSite;
  path: string;
  /** A package stands as in `ignore`. */
  owner: 'runtime' | 'fetchkeep' | 'user' | `package:${string}`;
}

const PACKAGE = /.*[\\/]node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/;
const known = new Map<string, Omit<Frame, 'site'>>();

function placeOf(file: string): Omit<Frame, 'site'> {
  const path = (file.startsWith('file:') && attempt(() => fileURLToPath(file))) || file;
  const name = PACKAGE.exec(path)?.[1]?.replace('\\', '/');
  // undici is Node's own `fetch`, wherever it lies.
  if (/^(node|ext|bun|wasm):/.test(path) || name?.startsWith('undici')) return { path, owner: 'runtime' };
  if (OWN_FILE && dirname(path) === dirname(OWN_FILE)) return { path, owner: 'fetchkeep' };
  return { path, owner: name ? `package:${name}` : 'user' };
}

/** The callers of `above`, the nearest first. Built-in functions and those that only await are left out. */
export function callersOf(above: AnyFunction, limit: number): Frame[] {
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: unknown } = {};
  Reflect.set(Error, 'stackTraceLimit', limit);
  Reflect.set(Error, 'prepareStackTrace', (_: Error, sites: NodeJS.CallSite[]) => sites);
  Error.captureStackTrace(holder, above);
  const { stack } = holder;
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  return (Array.isArray(stack) ? (stack as NodeJS.CallSite[]) : []).flatMap((site) => {
    const file = site.getFileName() ?? (site.isEval() && 'eval');
    if (!file || site.isAsync()) return [];
    if (!known.has(file)) known.set(file, placeOf(file));
    return { site, ...known.get(file)! };
  });
}
