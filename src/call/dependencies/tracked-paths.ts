import { dirname, join, sep } from 'node:path';
import { statOf } from '../../disk/file-state.js';
import { OWN_FILE } from '../../platform/runtime.js';
import { cacheFolders } from '../../store/open.js';

const SYSTEM =
  /^(\/(proc|sys|dev|etc|run|s?bin|lib(64)?|System|Library|private\/etc|var\/(run|lib)|usr\/(local\/)?(s?bin|lib(64|exec)?|share))|\w:\\(Windows|Program Files[^\\]*))([\\/]|$)/;
const CREDENTIALS =
  /\.(pem|key|crt|p12|pfx)$|[\\/][^\\/]*(credential|secret|token|service[-_]?account)[^\\/]*$/i;
const PACKAGES = /[\\/]node_modules([\\/]|$)/;

export const isWithin = (path: string, folder: string): boolean =>
  path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);

/** Whether a result may depend on a path. Packages count by their version, and credentials are renewed all the time. */
export function isTracked(path: string, project: string): boolean {
  if (
    PACKAGES.test(path.startsWith(project) ? path.slice(project.length) : path) ||
    (OWN_FILE && isWithin(path, dirname(OWN_FILE)))
  )
    return false;
  for (const root of cacheFolders) if (isWithin(path, root)) return false;
  const home = process.env.HOME ?? process.env.USERPROFILE ?? '';
  if (project !== home && project !== dirname(project) && isWithin(path, project)) return true;
  return !SYSTEM.test(path) && !CREDENTIALS.test(path) && !(home !== '' && path.startsWith(`${home}${sep}.`));
}

/** Whether a file belongs to a Postgres database, such as PGlite's, which rewrites its files as it runs. Its content never counts. */
export function isInDatabase(path: string, known: Map<string, boolean>): boolean {
  if (path === dirname(path)) return false;
  if (!known.has(path))
    known.set(path, isInDatabase(dirname(path), known) || statOf(join(path, 'PG_VERSION')) !== undefined);
  return known.get(path)!;
}
