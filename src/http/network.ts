// All that only a request that really goes out needs. A hit never loads it.
export { assertWhole, decompress } from './decompress.js';
export { FileSink } from './file-sink.js';
export { assertIntegrity, freshnessOf } from './freshness.js';
export { MemorySink, rangeValidator, Transfer } from './transfer.js';
