// What is needed only to send a request. A hit never loads it.
export { loadUndici } from './agents.js';
export { BodySink } from '../body/body-sink.js';
export { decodeFile } from '../download/content-encoding.js';
export { dropUrls } from '../freshness/drop-url.js';
export { FileSink } from '../download/file-sink.js';
export { freshnessOf } from '../freshness/freshness.js';
export { fileStream, Handover } from '../body/handover.js';
export { rangeValidator } from './resume.js';
export { Transfer } from './transfer.js';
