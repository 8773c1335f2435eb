// one call that captures US states as GeoJSON, with turf
import { readFileSync } from 'node:fs';
import * as turf from '@turf/turf';
import { feature } from 'topojson-client';
import { cached } from './cache.mjs';

const atlas = JSON.parse(readFileSync('data/us-10m.json', 'utf8'));
const states = feature(atlas, atlas.objects.states);

const stateAt = cached(async (points) =>
  points.map(
    (point) => states.features.find((state) => turf.booleanPointInPolygon(point, state))?.id ?? null,
  ),
);
console.log((await stateAt(Array.from({ length: 40 }, (_, n) => [n - 120, 38]))).join());
