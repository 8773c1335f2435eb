// Runs in the page: searches, sorts and unfolds the entries. Text from the cache only ever becomes text nodes.
import type { Cell, Entry, Preview } from './data.js';

const PAGE_ROWS = 50;
const AGE_COLUMN = 4;
/** Size and time, where the largest is wanted first. */
const FALLING_COLUMNS = [2, 3];

const find = <T extends Element>(selector: string): T => document.querySelector<T>(selector)!;
const search = find<HTMLInputElement>('#search');
const names = find<HTMLSelectElement>('#name');
const more = find<HTMLButtonElement>('#more');
const body = find<HTMLTableSectionElement>('#list tbody');
const heads = [...document.querySelectorAll('#list th')];

const entries = JSON.parse(find('#data').textContent) as Entry[];
let found: Entry[] = [];
let shown = 0;

function make(tag: string, className: string, ...children: (Node | string)[]): HTMLElement {
  const element = Object.assign(document.createElement(tag), className ? { className } : {});
  element.append(...children);
  return element;
}

const count = (amount: number, one: string, many = `${one}s`): string =>
  `${amount.toLocaleString('en')} ${amount === 1 ? one : many}`;

function drawPreview(preview: Preview): Node[] {
  if ('lines' in preview) return [make('pre', '', preview.lines.join('\n') + (preview.isCut ? '\n…' : ''))];
  const { columns, rows, rowCount, columnCount } = preview;
  const drawRow = (tag: string, cells: string[]): Node =>
    make('tr', '', ...cells.map((text, index) => make(tag, columns[index]!.isNumeric ? 'figure' : '', text)));
  const titles = columns.map(({ title }) => title);
  const table = make(
    'table',
    '',
    make('thead', '', drawRow('th', titles)),
    make('tbody', '', ...rows.map((row) => drawRow('td', row))),
  );
  const start = rows.length < rowCount ? `The first ${rows.length} of ` : '';
  const size = `${start}${count(rowCount, 'row')}, with ${count(columnCount, 'column')}`;
  return [Object.assign(make('div', 'scroll', table), { tabIndex: 0 }), make('p', 'note', size)];
}

function drawDetails({ id, cells: [, args], preview }: Entry): HTMLElement {
  const hint = preview ? 'For the whole value, run ' : 'This page has no preview of it. Run ';
  const cell = make(
    'td',
    '',
    ...(args.length > 50 ? [make('p', 'args', args)] : []),
    ...(preview ? drawPreview(preview) : []),
    make('p', 'note', hint, make('code', '', `fetchkeep show ${id} --json`)),
  );
  return make('tr', 'details', Object.assign(cell, { colSpan: heads.length }));
}

function drawEntry(entry: Entry): HTMLElement {
  const [name, args, ...figures] = entry.cells;
  const toggle = Object.assign(make('button', '', name), { type: 'button', ariaExpanded: 'false' });
  const row = make(
    'tr',
    entry.isExpired ? 'entry expired' : 'entry',
    make('td', 'name', toggle),
    make('td', 'args', ...(entry.note ? [make('span', 'tag', entry.note)] : []), args),
    ...figures.map(([text]) => make('td', 'figure', text)),
  );
  let details: HTMLElement | undefined;
  // The button's click arrives here too, so it works by keyboard.
  row.addEventListener('click', () => {
    details?.remove();
    details = details ? undefined : drawDetails(entry);
    if (details) row.after(details);
    toggle.ariaExpanded = String(details !== undefined);
  });
  return row;
}

function showMore(): HTMLElement[] {
  const rows = found.slice(shown, (shown += PAGE_ROWS)).map(drawEntry);
  body.append(...rows);
  more.hidden = shown >= found.length;
  return rows;
}

const fold = (text: string): string =>
  text
    .normalize('NFD')
    .replace(/[\u0300-\u036f]/g, '')
    .toLowerCase();

function filter(): void {
  const words = fold(search.value).split(/\s+/).filter(Boolean);
  found = entries.filter(({ id, cells: [name, args] }) => {
    const text = words.length > 0 ? fold(`${name} ${args}`) : '';
    const isNamed = names.value === '' || names.value === name;
    return isNamed && words.every((word) => text.includes(word) || id.startsWith(word));
  });
  find('#found').textContent = count(found.length, 'entry', 'entries');
  shown = 0;
  body.replaceChildren();
  showMore();
}

const collator = new Intl.Collator(undefined, { numeric: true });
const compare = (a: Cell, b: Cell): number =>
  typeof a === 'string' ? collator.compare(a, b as string) : a[1] - (b[1] as number);

function sortBy(column: number): void {
  const { ariaSort } = heads[column]!;
  const isFalling = ariaSort ? ariaSort === 'ascending' : FALLING_COLUMNS.includes(column);
  for (const [index, head] of heads.entries())
    head.ariaSort = index === column ? (isFalling ? 'descending' : 'ascending') : null;
  entries.sort((a, b) => (isFalling ? -1 : 1) * compare(a.cells[column]!, b.cells[column]!));
  filter();
}

for (const name of [...new Set(entries.map(({ cells }) => cells[0]))].sort())
  names.add(new Option(name, name));
for (const [index, head] of heads.entries()) head.addEventListener('click', () => sortBy(index));
for (const input of [search, names]) input.addEventListener('input', filter);
more.addEventListener('click', () => showMore()[0]?.querySelector('button')?.focus());
for (const link of document.querySelectorAll<HTMLElement>('a[data-name]'))
  link.addEventListener('click', () => {
    [names.value, search.value] = [link.dataset.name!, ''];
    // A function without entries has no option.
    if (names.selectedIndex < 0) [names.value, search.value] = ['', link.dataset.name!];
    filter();
  });
sortBy(AGE_COLUMN);
