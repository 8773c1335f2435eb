import type { ValueType } from '../types.js';
import { arqueroTable } from './arquero.js';
import { ARROW_TYPES } from './arrow.js';
import { DATE_TYPES } from './dates.js';
import { NUMBER_TYPES } from './numbers.js';
import { POLARS_TYPES } from './polars.js';
import { standIn } from './shared.js';
import { temporal } from './temporal.js';

// Types from packages. fetchkeep depends on none of these, so it knows each by its shape. A row without `storage` is
// stored as any other instance.

export const LIBRARY_TYPES: ValueType[] = [
  standIn,
  ...DATE_TYPES,
  temporal,
  ...NUMBER_TYPES,
  ...ARROW_TYPES,
  ...POLARS_TYPES,
  arqueroTable,
];
