import { rmdirSync, unlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readText, removeFile } from '../disk/file-system.js';
import { attempt } from '../errors/errors.js';

// What was unpacked from a download lies in a folder beside it, with a list of the files.

/** A folder's name ends in a slash. */
export type UnpackedFile = [name: string, size: number, modifiedMs: number];

export interface Manifest {
  files: UnpackedFile[];
  /** For a compressed file: the name of the one file that it held. */
  single?: string;
  /** How its names were read, with one that was likely misread and one that got a number. Release 5c0090d did not say. */
  names?: { charset?: string; isGuessed: boolean; misread?: string; renamed?: string };
}

export const unpackedFolderOf = (download: string): string => `${download}.unpacked`;
export const manifestPathOf = (download: string): string => join(dirname(download), '.unpacked.json');

export function readManifest(download: string): Manifest | undefined {
  return attempt(() => {
    const manifest = JSON.parse(readText(manifestPathOf(download)) ?? '') as Manifest;
    const isInside = (name: string): boolean => !name.split(/[\\/]/).includes('..');
    return manifest.files.every(([name]) => isInside(name)) && isInside(manifest.single ?? '')
      ? manifest
      : undefined;
  });
}

/** Removes the files that were unpacked. Whatever the user has put among them stays. */
export function removeUnpacked(download: string): void {
  const manifest = readManifest(download);
  if (!manifest) return;
  const folder = unpackedFolderOf(download);
  // The longest first, so that a folder comes after all that is in it.
  for (const [name] of manifest.files.sort(([a], [b]) => b.length - a.length))
    attempt(() => (name.endsWith('/') ? rmdirSync : unlinkSync)(join(folder, name)));
  attempt(() => rmdirSync(folder));
  removeFile(manifestPathOf(download));
}
