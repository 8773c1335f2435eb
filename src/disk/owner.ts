import { readFileSync, readlinkSync } from 'node:fs';
import { attempt, codeOf } from '../errors/errors.js';
import { load } from '../platform/load.js';
import { sha256 } from '../text/text.js';

/** Matches `machine-pid-thread-start-nonce`. */
export const OWNER_PATTERN = /^[0-9a-f]{12}-\d+-\d+-\d+-[0-9a-z]+/;

const ENDED = 'ended';

let self: { machine: string; id: string } | undefined;

/** On Linux, a thread's start time tells it from a later one with the same number. Nothing if it cannot be read. */
function threadStart(pid: number, thread: number): string | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/task/${thread}/stat`, 'latin1');
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return /[ZX]/.test(fields[0] ?? '') ? ENDED : fields[19];
  } catch (error) {
    return ['ENOENT', 'ESRCH'].includes(codeOf(error) ?? '') ? ENDED : undefined;
  }
}

function identify(): { machine: string; id: string } {
  const os = load('node:os') as typeof import('node:os');
  const boot = attempt(() => readFileSync('/proc/sys/kernel/random/boot_id', 'latin1'));
  // Containers share a boot and may share a host name, but cannot see each other's processes.
  const machine = sha256(
    [os.hostname(), boot, attempt(() => readlinkSync('/proc/self/ns/pid'))].join(),
  ).slice(0, 12);
  const [pid, , task] = attempt(() => readlinkSync('/proc/thread-self').split('/')) ?? [];
  const thread = Number(pid) === process.pid ? Number(task) : 0;
  const start = (thread && Number(threadStart(process.pid, thread))) || 0;
  return {
    machine,
    id: [machine, process.pid, thread, start, Math.random().toString(36).slice(2, 10) || 0].join('-'),
  };
}

/** Names this thread in its locks and temp files. */
export function ownerId(): string {
  return (self ??= identify()).id;
}

/** `unknown` when that cannot be told from here, as for another machine. The caller then goes by the lease. */
export function ownerState(id: string): 'alive' | 'dead' | 'unknown' {
  const [machine, pid, thread, start] = id.split('-');
  if (!OWNER_PATTERN.test(id) || machine !== (self ??= identify()).machine) return 'unknown';
  try {
    process.kill(Number(pid), 0);
  } catch (error) {
    // Another user's process may be hidden in /proc, so its absence there proves nothing.
    if (codeOf(error) === 'ESRCH') return 'dead';
    if (!Number(threadStart(Number(pid), Number(pid)))) return 'unknown';
  }
  const found = start === '0' ? undefined : threadStart(Number(pid), Number(thread));
  return found === undefined ? 'unknown' : found === start ? 'alive' : 'dead';
}
