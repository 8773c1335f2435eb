// Where things lie below a bucket's prefix. No object lists others, so two machines never have to agree on one.
import { sha256 } from '../../text/text.js';
import type { Download } from '../header.js';
import type { Ref } from '../types.js';

/** It tells a missing object from a forbidden bucket, for a reader who may not list. */
export const MARKER = 'fetchkeep.json';
export const ENTRIES = 'entries/';
export const FILES = 'files/';

const HASHED = /^~~[0-9a-f]{32}$/;

/** Only characters that every server takes as they are. A name that is too long for that cannot be read back. */
function folderOf(name: string): string {
  const escaped = name.replace(/[^\w-]/g, (unit) => `~${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
  return HASHED.test(name) ? name : escaped.length > 400 ? `~~${sha256(name).slice(0, 32)}` : escaped;
}

export const entriesOf = (name: string | undefined): string =>
  name === undefined ? ENTRIES : `${ENTRIES}${folderOf(name)}/`;
export const entryPath = ({ name, key }: Ref): string => entriesOf(name) + key;
export const recordPath = (name: string): string => `records/${folderOf(name)}`;
export const replacedPath = (name: string): string => `replaced/${folderOf(name)}`;

/** `call` has the key of the call, which all its states share. */
export const filePath = (call: Ref, download: Download): string =>
  `${FILES}${folderOf(call.name)}/${call.key}-${sha256(download.sha256 + download.file).slice(0, 16)}`;

/** For the path of an entry or a file. Nothing for an object that fetchkeep has not written. */
export function refOf(path: string): Ref | undefined {
  const [, folder, key] = /^(?:entries|files)\/([\w~-]+)\/([0-9a-f]{64})(?:-[0-9a-f]{16})?$/.exec(path) ?? [];
  const name = folder?.replace(/(?<!~)~([0-9a-f]{4})/g, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
  return key && name !== undefined && folderOf(name) === folder ? { name, key } : undefined;
}
