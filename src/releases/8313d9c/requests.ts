import type { EntryHeader } from '../../store/header.js';

/** The forms in which the release may have keyed a request: all headers and fields counted, but not the referrer. */
export const earlierRequests = <T>(request: T): T[] => [{ ...request, referrer: undefined }];

/** The release also stored writes, failed answers and bodies that matched only a weaker digest. It recorded no URL. */
export const isUnchecked = ({ meta }: EntryHeader): boolean => meta.url === undefined;
