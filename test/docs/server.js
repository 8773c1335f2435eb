// Stands in for every host that an example names.
import fs from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { ROOT } from '../support/sandbox.js';

export const dataset = (name) => fs.readFileSync(join(ROOT, 'node_modules/vega-datasets/data', name));
export const json = (response, body) =>
  response.setHeader('content-type', 'application/json').end(JSON.stringify(body));

const labelsByServer = new WeakMap();

function labels({ method, body, socket: { server } }, response) {
  const present = labelsByServer.get(server) ?? ['bug'];
  if (method === 'POST') labelsByServer.set(server, [...present, body]);
  json(response, labelsByServer.get(server) ?? present);
}

function report({ headers }, response) {
  response.setHeader('etag', '"v1"');
  if (headers['if-none-match'] === '"v1"') response.writeHead(304).end();
  else json(response, { total: 240 });
}

function account({ headers }, response) {
  if (headers.cookie) json(response, { name: 'Ada' });
  else response.writeHead(401).end();
}

function events(request, response) {
  response.setHeader('content-type', 'text/event-stream').write('data: first\n\n');
  setTimeout(() => response.end('data: second\n\n'), 2000).unref();
}

const RUSSIAN_GREETING = Buffer.from('cff0e8e2e5f22c20ece8f0', 'hex'); // in windows-1251

/** The first pattern that matches the path answers. */
export const ROUTES = [
  [/\.geojson$/, (request, response) => response.end(dataset('earthquakes.json'))],
  [/\.csv$/, (request, response) => response.end(dataset('seattle-weather.csv'))],
  [/\/rates$/, (request, response) => json(response, { EUR: 0.9, GBP: 0.8 })],
  [/\/users\/\d+$/, ({ url }, response) => json(response, { id: Number(/\d+$/.exec(url)), name: 'Ada' })],
  [/\/broken$/, (request, response) => response.writeHead(503).end()],
  [/\/count$/, (request, response, number) => json(response, { request: number })],
  [/\/issues\/9\/labels$/, labels],
  [/\/jobs\/7$/, (request, response, number) => json(response, { status: number < 3 ? 'running' : 'done' })],
  [/\/stream$/, events],
  [/\/report$/, report],
  [/\/home$/, (request, response) => response.setHeader('set-cookie', 'sessionid=1').end('Welcome')],
  [/\/account$/, account],
  [
    /\/me$/,
    ({ headers }, response) => json(response, { name: /ada/.test(headers.authorization) ? 'Ada' : 'Bob' }),
  ],
  [/\/greeting\.txt$/, (request, response) => response.end(RUSSIAN_GREETING)],
  [/\/hello\.txt$/, (request, response) => response.end('hello\n')],
  [/\/weather\.csv\.gz$/, (request, response) => response.end(gzipSync(dataset('seattle-weather.csv')))],
  [/./, (request, response) => response.writeHead(404).end()],
];

export function answer(request, response, number) {
  const { pathname } = new URL(request.url, 'http://host');
  ROUTES.find(([pattern]) => pattern.test(pathname))[1](request, response, number);
}
