// Progress bars on a terminal.
import { formatDuration } from '../../options/units.js';

export const TICK_MS = 100;
const BAR_WIDTH = 16;
const MOST_BARS = 6;

const lines = new Map<object, string>();
let drawnAt = 0;

export const canDrawBars = (): boolean => process.stderr.isTTY && process.env.TERM !== 'dumb';

export function barOf(share: number): string {
  const filled = Math.min(BAR_WIDTH, Math.round(share * BAR_WIDTH));
  return '█'.repeat(filled) + '░'.repeat(BAR_WIDTH - filled);
}

export const timeLeft = (ms: number): string => `${formatDuration(Math.ceil(ms / 1000) * 1000)} left`;

/** All bars are drawn in one write, and the cursor goes back above them, where the script's own output belongs. */
function draw(): void {
  const shown = [...lines.values()].slice(0, MOST_BARS);
  if (lines.size > MOST_BARS) shown.push(`and ${lines.size - MOST_BARS} more`);
  const text = shown.map((line) => `\n${line.slice(0, (process.stderr.columns || 80) - 1)}`).join('');
  process.stderr.write(`\x1b[J${text}${shown.length > 0 ? `\x1b[${shown.length}A\r` : ''}`);
  drawnAt = performance.now();
}

export function showBar(owner: object, line: string): void {
  lines.set(owner, line);
  if (performance.now() - drawnAt > TICK_MS * 0.9) draw();
}

export function hideBar(owner: object): void {
  if (lines.delete(owner)) draw();
}
