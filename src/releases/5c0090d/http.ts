// Which responses and downloads of release 5c0090d, or of an earlier one, may not be fit to serve.
import type { EntryHeader } from '../../store/header.js';
import type { Manifest } from '../../store/unpacked.js';

/** Such an entry may hold an answer that is unfinished or grants a token, or a download that is still compressed. */
export const isOldResponse = ({ meta }: EntryHeader): boolean => !meta.request;

/** The release did not undo a download's `Content-Encoding`. A file with such a name is meant to be compressed. */
export const wasLeftEncoded = (file: string, encoding = ''): boolean =>
  /gzip|br|deflate/i.test(encoding) && !/gz$/i.test(file);

/** The release garbled some names in an archive, and sparse files. */
export const mayBeGarbled = ({ files }: Manifest, charset: string | undefined): boolean =>
  files.some(([name]) => /\ufffd|GNUSparseFile/.test(name) || (charset && /[^ -~]/.test(name)));
