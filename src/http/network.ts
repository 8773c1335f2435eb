// All that only a request that really goes out needs. A hit never loads it.
export { loadUndici } from './agents.js';
export { BodySink } from './body-sink.js';
export { assertWhole } from './decompress.js';
export { dropUrls } from './drop-url.js';
export { FileSink } from './file-sink.js';
export { freshnessOf } from './freshness.js';
export { fileStream, Handover } from './handover.js';
export { rangeValidator } from './resume.js';
export { Transfer } from './transfer.js';
