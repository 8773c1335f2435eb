import { dirname, join, sep } from 'node:path';
import { statOf } from '../../disk/file-state.js';
import { OWN_FILE } from '../../platform/runtime.js';
import { cacheFolders } from '../../store/open.js';
import type { Settings } from '../settings/settings.js';

const SYSTEM =
  /^(\/(proc|sys|dev(?!\/shm)|etc|(var\/)?run(?!\/media|\/user\/\d+\/gvfs)|s?bin|lib(64)?|System(?!\/Volumes\/Data)|Library|private\/etc|var\/lib\/(apt|dpkg|rpm|dbus|systemd)|usr\/(local\/)?(s?bin|lib(64|exec)?|share\/(zoneinfo|locale|ca-certificates|ssl|nodejs|terminfo)))|\w:\\(Windows|Program Files[^\\]*))([\\/]|$)/;
/** The word must end the name, since `tokenizer.json` and `token_counts.json` are data. */
const CREDENTIALS =
  /\.(pem|key|crt|p12|pfx)$|(credentials?|secrets?|token|service[-_]?account([-_]?key)?|client_secret_[^\\/]*)(\.\w+)?$/i;
/** Tools keep their settings and sessions in hidden folders of the home. These two hold data and models. */
const DATA_IN_HOME = /^.\.(local.share|cache.huggingface.hub)[\\/]/;
/** These are data wherever they lie. */
const TABLES = /\.(csv|tsv|jsonl|ndjson|parquet|arrow|xlsx|sqlite3?|duckdb)$/i;
/** tsx keeps what it has compiled in the temp folder, where all its processes rewrite it. */
const COMPILED = /[\\/]tsx-[\w.-]+[\\/]\d+-[\da-f]{40}$/;
const PACKAGES = /[\\/]node_modules([\\/]|$)/;

export const isWithin = (path: string, folder: string): boolean =>
  path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);

/** Whether the function's `ignore` has a `file()` for this path, or for a folder above it. */
export const isIgnored = ({ ignoredFiles = [] }: Settings, path: string): boolean =>
  ignoredFiles.some((ignored) => isWithin(path, ignored));

/** Whether a result may depend on a path. Packages count by their version, and credentials are renewed all the time. */
export function isTracked(path: string, project: string): boolean {
  if (
    PACKAGES.test(path.startsWith(project) ? path.slice(project.length) : path) ||
    path.endsWith('.fetchkeep-code') ||
    (OWN_FILE && isWithin(path, dirname(OWN_FILE)))
  )
    return false;
  for (const root of cacheFolders) if (isWithin(path, root)) return false;
  const home = process.env.HOME ?? process.env.USERPROFILE ?? '';
  if (project !== home && project !== dirname(project) && isWithin(path, project)) return true;
  const isHidden =
    home !== '' && path.startsWith(`${home}${sep}.`) && !DATA_IN_HOME.test(path.slice(home.length));
  return (
    TABLES.test(path) || !(SYSTEM.test(path) || COMPILED.test(path) || CREDENTIALS.test(path) || isHidden)
  );
}

/** Whether a file belongs to a Postgres database, such as PGlite's, which rewrites its files as it runs. Its content never counts. */
export function isInDatabase(path: string, known: Map<string, boolean>): boolean {
  if (path === dirname(path)) return false;
  if (!known.has(path))
    known.set(path, isInDatabase(dirname(path), known) || statOf(join(path, 'PG_VERSION')) !== undefined);
  return known.get(path)!;
}
