import { driver as files } from './files/driver.js';
import { driver as keyv } from './keyv/driver.js';
import { driver as redis } from './redis/driver.js';
import { driver as s3 } from './s3/driver.js';
import { driver as sqlite } from './sqlite/driver.js';
import type { Driver } from './types.js';

/** Every kind of store. The first that takes a `store` option gets it. */
export const DRIVERS: Driver[] = [files, sqlite, redis, s3, keyv];
