// The page. All but the list of entries is plain HTML.
import { hash } from 'node:crypto';
import { totalOf } from '../../manage/stats.js';
import type { FunctionStats, GraphNode, LatestRun } from '../../manage/types.js';
import { formatDuration, formatSize } from '../../options/units.js';
import { load } from '../../platform/load.js';
import { ageOf } from '../inspect.js';
import { count } from '../terminal.js';
import { notesOn, reasonOf } from '../why.js';
import { diagramOf } from './diagram.js';
import type { Listing } from './entries.js';
import { Html, html } from './html.js';

/** A file that starts like this may be replaced. */
export const PAGE_START = '<!doctype html>\n<!-- fetchkeep report -->\n';
const MOST_BARS = 30;
const COLUMNS = ['Function', 'Arguments', 'Size', 'Took', 'Age', 'Expires'];

interface Contents {
  title: string;
  graph: GraphNode[];
  stats: FunctionStats[];
  run: LatestRun | undefined;
  listing: Listing;
}

const figure = (amount: number): string => amount.toLocaleString('en');

export function omissionsOf({ entries: { length }, total, previews = length }: Listing): string[] {
  const notes = [];
  if (length < total)
    notes.push(
      `It lists ${figure(length)} of the ${figure(total)} entries: each function's newest, and the largest and the slowest of all. The totals cover them all.`,
    );
  if (previews < length)
    notes.push(
      `${figure(length - previews)} of those listed have no preview, for being too many, too large or unreadable.`,
    );
  return notes;
}

function summaryOf(stats: FunctionStats[]): Html {
  const figures = {
    Entries: figure(totalOf(stats, 'entries')),
    'Work held': formatDuration(totalOf(stats, 'computeMs')),
    'On disk': formatSize(totalOf(stats, 'size')),
    Expired: figure(totalOf(stats, 'expired')),
  };
  return html`<dl>
    ${Object.entries(figures).map(
      ([label, text]) =>
        html`<div>
          <dt>${label}</dt>
          <dd>${text}</dd>
        </div>`,
    )}
  </dl>`;
}

function runOf(run: LatestRun | undefined): Html {
  if (!run) return html`<p class="note">No run that missed is on record.</p>`;
  const rows = run.functions.map(({ calls, computeMs, causes }) => {
    const lines = causes.map(
      (cause) =>
        html`<div>
          ${cause.chain.map((name) => html`<code>${name}</code> <span class="from">←</span> `)}${reasonOf(cause)}
        </div>`,
    );
    return html`<tr>
      <td class="why">${lines}</td>
      <td class="figure">${figure(calls)}</td>
      <td class="figure">${formatDuration(computeMs)}</td>
    </tr>`;
  });
  return html`<p class="note">
      In ${run.script || 'a script'}, ${ageOf(run.at)} before this report. ${notesOn(run).join(' ')}
    </p>
    <table>
      <thead>
        <tr>
          <th>Cause</th>
          <th class="figure">Calls</th>
          <th class="figure">Took</th>
        </tr>
      </thead>
      <tbody>
        ${rows}
      </tbody>
    </table>`;
}

function barOf(kind: string, text: string, share: number): Html {
  const width = Math.max(1, Math.round(100 * share) || 0);
  return html`<td class="figure">${text}</td>
    <td class="bar ${kind}">
      <svg aria-hidden="true"><rect width="${width}%" height="100%" rx="2" /></svg>
    </td>`;
}

/** Whichever is larger counts: a function's share of the time, or of the disk. */
function usageOf(stats: FunctionStats[]): Html {
  const [longest, largest] = (['computeMs', 'size'] as const).map((field) =>
    stats.reduce((most, each) => Math.max(most, each[field]), 1),
  ) as [number, number];
  const shareOf = ({ computeMs, size }: FunctionStats): number =>
    Math.max(computeMs / longest, size / largest);
  const shown = stats.toSorted((a, b) => shareOf(b) - shareOf(a)).slice(0, MOST_BARS);
  const rows = shown
    .sort((a, b) => b.computeMs - a.computeMs)
    .map(
      ({ name, entries, computeMs, size }) =>
        html`<tr>
          <td class="name"><a href="#entries" data-name="${name}">${name}</a></td>
          <td class="figure">${figure(entries)}</td>
          ${barOf('time', formatDuration(computeMs), computeMs / longest)}${barOf('disk', formatSize(size), size / largest)}
        </tr>`,
    );
  const others = stats.length - shown.length;
  return html`<p class="note">
      The time that the entries took to compute. A caller's includes that of its inner calls.
    </p>
    <table>
      <thead>
        <tr>
          <th>Function</th>
          <th class="figure">Entries</th>
          <th class="figure">Time</th>
          <td></td>
          <th class="figure">Disk</th>
          <td></td>
        </tr>
      </thead>
      <tbody>
        ${rows}
      </tbody>
    </table>
    ${others > 0 && html`<p class="note">Left out: ${count(others, 'smaller one')}. <code>fetchkeep stats</code> shows them all.</p>`}`;
}

function entriesOf(listing: Listing): Html {
  const heads = COLUMNS.map(
    (title, index) =>
      html`<th class="${index > 1 ? 'figure' : ''}"><button type="button">${title}</button></th>`,
  );
  const notes = [
    ...omissionsOf(listing),
    ...(listing.previews === undefined ? ['The values and the arguments were left out.'] : []),
  ];
  return html`${notes.length > 0 && html`<p class="note" id="omitted">${notes.join(' ')}</p>`}
    <div class="filters">
      <input
        id="search"
        type="search"
        placeholder="Search names, arguments and ids"
        aria-label="Search the entries"
      />
      <select id="name" aria-label="Function">
        <option value="">All functions</option>
      </select>
      <span id="found" class="note" role="status"></span>
    </div>
    <div class="scroll">
      <table id="list">
        <thead>
          <tr>
            ${heads}
          </tr>
        </thead>
        <tbody></tbody>
      </table>
    </div>
    <button id="more" type="button" hidden>Show more</button>
    <noscript><p class="note">The list of entries needs JavaScript.</p></noscript>`;
}

const section = (id: string, title: string, content: Html): Html =>
  html`<section id="${id}" aria-labelledby="${id}-title">
    <h2 id="${id}-title">${title}</h2>
    ${content}
  </section>`;

export function pageOf({ title, graph, stats, run, listing }: Contents): string {
  const { script, style } = load('#report-page') as Record<'script' | 'style', string>;
  const allow = (text: string): string => `'sha256-${hash('sha256', text, 'base64')}'`;
  // A second guard beside the escaping: nothing else may run or be fetched.
  const policy = `default-src 'none'; script-src ${allow(script)}; style-src ${allow(style)}; img-src data:`;
  const data = JSON.stringify(listing.entries).replaceAll('<', '\\u003c');
  const diagram = html`<p class="note legend">
      <span>Data flows along the arrows. Earlier code and files are left out.</span
      ><span class="ran">ran in the latest run that missed</span
      ><span class="outdated">expired or changed since</span>
    </p>
    ${diagramOf(graph, new Set(run?.functions.map(({ name }) => name)))}`;
  const page = html`<html lang="en">
    <head>
      <meta charset="utf-8" />
      <meta http-equiv="Content-Security-Policy" content="${policy}" />
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <link rel="icon" href="data:," />
      <title>${title} · fetchkeep</title>
      ${new Html(`<style>${style}</style>`)}
    </head>
    <body>
      <header>
        <div>
          <p class="note">
            fetchkeep report · ${new Date().toISOString().slice(0, 16).replace('T', ' ')} UTC
          </p>
          <h1>${title}</h1>
        </div>
        ${summaryOf(stats)}
      </header>
      <main>
        ${graph.length > 0 && section('pipeline', 'Pipeline', diagram)}
        ${section('why', 'Why it last ran', runOf(run))}
        ${section('usage', 'Where time and disk go', usageOf(stats))}
        ${section('entries', 'Entries', entriesOf(listing))}
      </main>
      ${new Html(`<script id="data" type="application/json">${data}</script><script>${script}</script>`)}
    </body>
  </html>`;
  return PAGE_START + page.text;
}
