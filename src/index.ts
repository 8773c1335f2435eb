export { FetchkeepError, type ErrorCode } from './errors/errors.js';
export { httpCache } from './http/http-cache.js';
export { openCache } from './manage/open-cache.js';
export { cachedFetch } from './wrap/cached-fetch.js';
export { file } from './wrap/file.js';

export type { Stats } from './call/notes/named-cache.js';
export type { CacheEvent, MissReason } from './call/report/events.js';
export type { Explanation } from './call/report/explain.js';
export type { RetryOptions } from './call/settings/public-options.js';
export type { Mode, ModeOption } from './call/settings/settings.js';
export type {
  DownloadOptions,
  HttpCache,
  HttpOptions,
  Progress,
  RequestOptions,
  Rule,
} from './http/types.js';
export type { FileArgument } from './values/file.js';
export type {
  Cache,
  Cause,
  ClearOptions,
  Dependency,
  EntryInfo,
  FunctionStats,
  GraphNode,
  Kept,
  LatestRun,
  ListOptions,
  Moved,
  PruneOptions,
  Pruned,
  Removed,
  Shared,
  ShareOptions,
  TtlInfo,
  Verified,
} from './manage/types.js';
export type { KeyvLike, StoreOption } from './store/types.js';
export type { Duration, Size } from './options/units.js';
export type { Serializer } from './values/serializers.js';
export type { Result } from './wrap/result.js';
export type {
  BatchFactory,
  BatchOptions,
  Cached,
  CachedBatch,
  Factory,
  MapOptions,
  Options,
  SyncBatchFactory,
  SyncCached,
  SyncCachedBatch,
  SyncFactory,
} from './wrap/types.js';
