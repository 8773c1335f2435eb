// two stages with lodash and papaparse
/* eslint-disable @typescript-eslint/no-require-imports */
const { readFileSync } = require('node:fs');
const _ = require('lodash');
const Papa = require('papaparse');
const { cached } = require('./cache.cjs');

const load = cached(
  async (path) => Papa.parse(readFileSync(path, 'utf8'), { header: true, dynamicTyping: true }).data,
);
const summarize = cached(async (rows) =>
  _.mapValues(_.groupBy(rows, 'Origin State'), (group) => _.sumBy(group, 'Cost Total $')),
);

load('data/birdstrikes.csv').then(async (rows) => console.log((await summarize(rows)).Texas));
