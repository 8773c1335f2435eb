import { once } from 'node:events';
import { createInterface } from 'node:readline/promises';
import { load } from '../platform/load.js';
import { printable } from '../text/text.js';

const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };
type Style = keyof typeof CODES;

export interface Column {
  title: string;
  right?: boolean;
  /** How narrow it may be cut. A column without this is never cut. */
  least?: number;
  /** Left out when cutting is not enough. */
  optional?: boolean;
}
export type Cell = string | [text: string, style: Style | undefined];

export function paint(
  text: string,
  style: Style | undefined,
  stream: NodeJS.WriteStream = process.stdout,
): string {
  const isColoured = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  return style && isColoured ? `\x1b[${CODES[style]}m${text}\x1b[0m` : text;
}

/** A pipe has no width, so nothing is cut there. */
export function screenWidth(): number {
  return (process.stdout.isTTY && process.stdout.columns) || Number(process.env.COLUMNS) || Infinity;
}

export async function write(data: string | Uint8Array): Promise<void> {
  if (!process.stdout.write(data)) await once(process.stdout, 'drain');
}

export function print(...lines: string[]): Promise<void> {
  return write(`${lines.join('\n')}\n`);
}

export function count(amount: number, one: string, many = `${one}s`): string {
  return `${amount.toLocaleString('en')} ${amount === 1 ? one : many}`;
}

let stringWidth: ((text: string) => number) | undefined;

export function widthOf(text: string): number {
  if (/^[ -~…█▏]*$/.test(text)) return text.length;
  return (stringWidth ??= (load('string-width') as typeof import('string-width')).default)(text);
}

export function cut(text: string, width: number): string {
  if (widthOf(text) <= width) return text;
  let kept = '';
  for (const char of text) {
    if (widthOf(kept + char) >= width) break;
    kept += char;
  }
  return `${kept}…`;
}

/** Narrows the widest column that may be cut, and then drops optional columns from the right, until all fit. */
function fit(columns: Column[], natural: number[], limit: number): number[] {
  const widths = [...natural];
  while (widths.reduce((sum, width) => sum + (width && width + 2), -2) > limit) {
    const slack = widths.map((width, index) => width - (columns[index]!.least ?? width));
    const widest = slack.indexOf(Math.max(...slack));
    if (slack[widest]! > 0) {
      widths[widest]!--;
      continue;
    }
    const dropped = columns.findLastIndex((column, index) => column.optional && widths[index]! > 0);
    return dropped < 0 ? widths : fit(columns, natural.with(dropped, 0), limit);
  }
  return widths;
}

/** `hidden` counts the columns that did not fit. */
export function table(columns: Column[], rows: Cell[][]): { lines: string[]; hidden: number } {
  const header = columns.map(({ title }): Cell => [title, 'dim']);
  const cells = [header, ...rows].map((row) =>
    row.map((cell) =>
      typeof cell === 'string' ? { text: printable(cell) } : { text: printable(cell[0]), style: cell[1] },
    ),
  );
  const natural = columns.map((_, index) =>
    cells.reduce((most, row) => Math.max(most, widthOf(row[index]!.text)), 1),
  );
  const widths = fit(columns, natural, screenWidth());
  const lines = cells.map((row) =>
    row
      .flatMap(({ text, style }, index) => {
        if (widths[index] === 0) return [];
        const shown = cut(text, widths[index]!);
        const padding = ' '.repeat(Math.max(0, widths[index]! - widthOf(shown)));
        return columns[index]!.right ? padding + paint(shown, style) : paint(shown, style) + padding;
      })
      .join('  ')
      .trimEnd(),
  );
  return { lines, hidden: widths.filter((width) => width === 0).length };
}

/** Shows how far the work is, once it has taken a moment, and clears the line at the end. */
export async function withProgress<T>(
  label: string,
  work: (onProgress?: (done: number, total: number) => void) => Promise<T>,
): Promise<T> {
  if (!process.stderr.isTTY) return work();
  let nextDraw = performance.now() + 400;
  let isDrawn = false;
  try {
    return await work((done, total) => {
      if (performance.now() < nextDraw) return;
      [nextDraw, isDrawn] = [performance.now() + 100, true];
      process.stderr.write(`\r${label} ${Math.floor((done / total) * 100)}%`);
    });
  } finally {
    if (isDrawn) process.stderr.write('\r\x1b[K');
  }
}

export async function confirm(question: string): Promise<boolean> {
  const prompt = createInterface({ input: process.stdin, output: process.stderr });
  const closed = once(prompt, 'close').then(() => '');
  const answer = await Promise.race([prompt.question(`${question} [y/N] `).catch(() => ''), closed]);
  prompt.close();
  return /^y(es)?$/i.test(answer.trim());
}
