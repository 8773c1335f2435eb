// Asks on the terminal itself, since standard input may be the program's data. The thread blocks until the answer, so
// that nothing starts meanwhile, calls keep their order, and a synchronous function can ask too.
import { closeSync, openSync, readSync, writeSync } from 'node:fs';
import type { ReadStream } from 'node:tty';
import { unobserved } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import { load } from '../../platform/load.js';
import { printable } from '../../text/text.js';

const KEYBOARD = process.platform === 'win32' ? '\\\\.\\CONIN$' : '/dev/tty';
/** Ctrl-C, Ctrl-D and Ctrl-\. */
const ENDINGS = ['\x03', '\x04', '\x1c'];

const show = (text: string): unknown => attempt(() => writeSync(2, text));

/** Nothing if the user gives up, or the terminal is gone. */
function readLine(fd: number): string | undefined {
  const byte = Buffer.alloc(1);
  let line = '';
  while (attempt(() => readSync(fd, byte))) {
    const key = byte.toString('latin1');
    if (ENDINGS.includes(key)) break;
    if (key === '\r' || key === '\n') return line;
    if (/[ -~]/.test(key)) {
      line += key;
      show(key);
    } else if (line !== '' && (key === '\x7f' || key === '\b')) {
      line = line.slice(0, -1);
      show('\b \b');
    }
  }
  return undefined;
}

/** In raw mode Ctrl-C is a key. As a signal it would end the process, or wait unseen for the blocked thread. */
function enterRawMode(): ReadStream {
  // A descriptor of its own, since a stream makes its descriptor non-blocking.
  const stream = new (load('node:tty') as typeof import('node:tty')).ReadStream(openSync(KEYBOARD, 'r+'));
  return stream.on('error', () => undefined).setRawMode(true);
}

/**
 * Gives the choice whose start was typed, and the last choice for Ctrl-C or the end of input. Gives nothing where
 * nobody can answer: without a terminal, in a worker thread, and in CI, which often has a terminal that nobody watches.
 */
export function choose<T extends string>(lines: string[], choices: T[]): T | undefined {
  if (!process.stderr.isTTY || !/^(0|false|)$/i.test(process.env.CI ?? '')) return undefined;
  const fd = attempt(() => unobserved(() => openSync(KEYBOARD, 'r+')));
  if (fd === undefined) return undefined;
  const raw = attempt(() => unobserved(enterRawMode));
  try {
    show(lines.map((line) => `${printable(line)}\n`).join(''));
    const letters = choices.map(([letter]) => letter).join(', ');
    for (;;) {
      show(`Type ${letters.replace(/,(?= .$)/, ' or')}, then Enter: `);
      const typed = readLine(fd)?.trim().toLowerCase();
      show('\n');
      if (typed === undefined) return choices.at(-1);
      const choice = choices.find((each) => typed !== '' && each.startsWith(typed));
      if (choice) return choice;
    }
  } finally {
    raw?.setRawMode(false).destroy();
    closeSync(fd);
  }
}
