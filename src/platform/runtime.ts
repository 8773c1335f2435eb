import { fileURLToPath } from 'node:url';

export const IS_DENO = 'Deno' in globalThis;
export const IS_BUN = 'Bun' in globalThis;

/** The build puts `module.filename` here, which the `module` of a bundler lacks. */
const ownUrl = import.meta.url as string | undefined;

/** A file of fetchkeep's own. Nothing in a bundle, where its code shares files with the user's. */
export const OWN_FILE = ownUrl?.startsWith('file:') ? fileURLToPath(ownUrl) : ownUrl;

/** The file that holds this code. Bundlers drop or fake `__filename` and `import.meta.url`, but not the stack. */
export function runningFile(): string {
  if (OWN_FILE) return OWN_FILE;
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const { prepareStackTrace, stackTraceLimit } = Error;
  Reflect.set(Error, 'stackTraceLimit', 1);
  Reflect.set(Error, 'prepareStackTrace', (_: Error, [site]: NodeJS.CallSite[]) => [site?.getFileName()]);
  const stack: unknown = new Error().stack;
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  const place: unknown = Array.isArray(stack) && stack[0];
  if (typeof place !== 'string' || !/^(file:|\/|\w:\\)/.test(place)) return `${process.cwd()}/_`;
  return place.startsWith('file:') ? fileURLToPath(place) : place;
}

/** Whether a minifier has renamed the variables of the bundle that holds fetchkeep, and so the user's too. */
export function isMinified(): boolean {
  return OWN_FILE === undefined && !String((spelledOut: number) => spelledOut).includes('spelledOut');
}

/** As the packages that load beside fetchkeep find it, before the program sets anything. Deno would ask for permission. */
export const FIRST_ENVIRONMENT = IS_DENO ? undefined : { ...process.env };
