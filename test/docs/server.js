// Stands in for every host that an example names.
import fs from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/sandbox.js';

export const dataset = (name) => fs.readFileSync(join(ROOT, 'node_modules/vega-datasets/data', name));
export const json = (response, body) =>
  response.setHeader('content-type', 'application/json').end(JSON.stringify(body));

/** The first pattern that matches the path answers. */
export const ROUTES = [
  [/\.geojson$/, (request, response) => response.end(dataset('earthquakes.json'))],
  [/\.csv$/, (request, response) => response.end(dataset('seattle-weather.csv'))],
  [/\/rates$/, (request, response) => json(response, { EUR: 0.9, GBP: 0.8 })],
  [/\/users\/\d+$/, ({ url }, response) => json(response, { id: Number(/\d+$/.exec(url)), name: 'Ada' })],
  [/\/broken$/, (request, response) => response.writeHead(503).end()],
  [/./, (request, response) => response.writeHead(404).end()],
];

export function answer(request, response, number) {
  const { pathname } = new URL(request.url, 'http://host');
  ROUTES.find(([pattern]) => pattern.test(pathname))[1](request, response, number);
}
