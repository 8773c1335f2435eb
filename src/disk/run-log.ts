// The files in which the latest runs that missed say what ran: one for each process, so that none needs a lock.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { quietly } from '../async/steps.js';
import { attempt } from '../errors/errors.js';
import { listFolder, readText, removeFile } from './file-system.js';
import type { Folder } from './folder.js';

const MOST_RUNS = 20;
const RUN_FILE = /^\d{14}-[\da-z]+\.run$/;

const homeOf = ({ internal }: Folder): string => join(internal, 'runs');

/** The latest first. */
function pathsIn(folder: Folder): string[] {
  const files = attempt(() => listFolder(homeOf(folder))) ?? [];
  const names = files.filter((file) => file.isFile() && RUN_FILE.test(file.name)).map(({ name }) => name);
  return names
    .sort()
    .reverse()
    .map((name) => join(homeOf(folder), name));
}

export function removeRuns(folder: Folder, kept = 0): void {
  for (const path of pathsIn(folder).slice(kept)) attempt(() => removeFile(path));
}

/** Makes room for a new run, and gives the function that writes it. That never fails, and never makes the cache folder. */
export function beginRun(folder: Folder): (text: string) => void {
  const name = `${String(Date.now()).padStart(14, '0')}-${Math.random().toString(36).slice(2)}.run`;
  removeRuns(folder, MOST_RUNS - 1);
  return (text) => {
    if (existsSync(folder.root))
      void quietly(() => folder.write(join(homeOf(folder), name), [Buffer.from(text)]));
  };
}

export function readRuns(folder: Folder): string[] {
  return pathsIn(folder).flatMap((path) => attempt(() => readText(path)) ?? []);
}
