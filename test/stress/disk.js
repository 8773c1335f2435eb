// A small disk that can really be filled: a tmpfs, in a mount namespace that ends with the test.
import { execFileSync, spawnSync } from 'node:child_process';
import { closeSync, openSync, rmSync, writeSync } from 'node:fs';
import { join } from 'node:path';

const UNSHARE = ['--map-root-user', '--mount'];
const BLOCK = Buffer.alloc(1 << 20);

/** Starts this program again in a namespace, where the system allows that. Says whether it is in one. */
export function enterNamespace() {
  if (process.env.STRESS_NAMESPACE) return true;
  if (spawnSync('unshare', [...UNSHARE, 'mount', '-t', 'tmpfs', 'tmpfs', '/mnt']).status !== 0) return false;
  const env = { ...process.env, STRESS_NAMESPACE: '1' };
  process.exit(spawnSync('unshare', [...UNSHARE, ...process.argv], { stdio: 'inherit', env }).status ?? 1);
}

export function mountDisk(path) {
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=32m', 'tmpfs', path]);
  const filler = join(path, 'filler');
  return {
    fill() {
      const fd = openSync(filler, 'a');
      try {
        for (;;) writeSync(fd, BLOCK);
      } catch (error) {
        if (error.code !== 'ENOSPC') throw error;
      } finally {
        closeSync(fd);
      }
    },
    empty: () => rmSync(filler),
    unmount: () => execFileSync('umount', ['--lazy', path]),
  };
}
