import { openAsBlob } from 'node:fs';
import { dirname } from 'node:path';
import { decode } from '../codec/decode.js';
import { FetchkeepError } from '../errors/errors.js';
import { damaged } from '../store/header.js';
import { downloadPathOf } from '../store/remove.js';
import { makeResponse, type ResponseFields, unsealFields } from '../values/response.js';
import type { Item } from './inventory.js';
import { readChecked } from './verify.js';

/** An entry's value, without its program: a `Response` for a request, a path for a download, an array for a generator. */
export async function readValue(item: Item): Promise<unknown> {
  const { remoteFiles } = item.storage.store;
  const checked = await readChecked(item, !remoteFiles);
  if (checked.tag === 'damaged') throw damaged(checked.problem);
  if (checked.tag === 'gone')
    throw new FetchkeepError(
      'NOT_FOUND',
      `The value of ${item.key.slice(0, 8)} has just been removed, or is a file on another machine.`,
    );
  const { entry } = checked;
  let value = decode(entry.header.codec, entry.body, {
    lenient: true,
    scriptFolder: dirname(item.storage.folder.root),
  });
  const { kind } = entry.header.meta;
  if (kind === 'generator') value = (value as { items: unknown[] }).items;
  const url = entry.header.meta.download && remoteFiles?.urlOf(item, entry.header);
  if (kind === 'download' || (kind === 'response' && url))
    value = url ?? downloadPathOf(item.storage, item, entry.header);
  else if (kind === 'response') {
    const { reply, body } = value as { reply: ResponseFields; body: Buffer };
    const path = downloadPathOf(item.storage, item, entry.header);
    value = makeResponse(
      unsealFields(reply, undefined),
      path === undefined ? body : (await openAsBlob(path)).stream(),
    );
  }
  return value;
}
