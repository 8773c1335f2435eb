import { invalidOption } from '../../options/invalid.js';
import type { Driver } from '../types.js';

/** Gives `s3://bucket` or `s3://bucket/prefix`, with no slash at its end. */
export function parseBucketUrl(value: unknown, option: string): string {
  const text = (value instanceof URL ? value.href : typeof value === 'string' ? value : '').trim();
  const [, bucket, prefix = ''] = /^s3:\/\/([\w.-]+)(\/[^?#\p{Cc}]*)?$/iu.exec(text) ?? [];
  const parts = prefix.split('/').filter(Boolean);
  if (bucket && !parts.some((part) => /^\.\.?$/.test(part))) return ['s3:/', bucket, ...parts].join('/');
  throw invalidOption(
    option,
    // It may hold a key.
    /[@?]/.test(text) ? `${/^\w*:?\/*/.exec(text)![0]}…` : value,
    "Give 's3://bucket/prefix'. Keys go in the usual AWS_* variables, and another server's address in AWS_ENDPOINT_URL.",
  );
}

export const driver: Driver = {
  parse: (value) =>
    typeof value === 'string' && /^s3:/i.test(value) ? parseBucketUrl(value, 'store') : undefined,
  isOnlyManaged: true,
  whyAsync: () => 'S3 answers over the network',
  open: async (_folder, url) => new (await import('./store.js')).S3Store(url as string),
};
