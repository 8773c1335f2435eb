import { mkdirSync, statSync, utimesSync } from 'node:fs';
import { copyFile, open } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { PRIVATE_FILE } from '../../disk/file-system.js';
import { formatSize } from '../../options/units.js';
import type { Manifest, UnpackedFile } from '../../store/unpacked.js';
import { describe } from '../../text/text.js';
import { type Format, type Member, membersOf } from './archive-readers.js';

const MOST_MEMBERS = 100_000;

/** Data seldom shrinks to a hundredth. An archive that is made to fill a disk does. */
const mostBytesFor = (archiveSize: number): number => Math.min(50e9, Math.max(1e9, 100 * archiveSize));

/** A member's path below the target folder. */
function pathInside(name: string, from = '.'): string {
  const given = name.replaceAll('\\', '/');
  const path = posix.join(from, given).replace(/\/$/, '');
  const isAbsolute = /^(\/|[a-z]:)/i.test(given) || (process.platform === 'win32' && given.includes(':'));
  if (isAbsolute || path.split('/').includes('..'))
    throw new Error(`${describe(name)} leads outside its folder`);
  return path;
}

/** Yarn PnP replaces `writeFile` with one that takes no iterable. */
async function writeChunks(path: string, chunks: AsyncIterable<Uint8Array>, mode: number): Promise<void> {
  const handle = await open(path, 'w', mode);
  try {
    for await (const chunk of chunks) await handle.writeFile(chunk);
  } finally {
    await handle.close();
  }
}

/** Writes an archive's members into an empty folder. It makes no link, so no later member can be led outside through one. */
export class Unpacking {
  /** The links that lead to no file of the archive. */
  readonly skipped: string[] = [];
  private readonly mostBytes: number;
  private readonly names = new Set<string>();
  private bytes = 0;

  constructor(
    private readonly archive: string,
    private readonly format: Format,
    private readonly folder: string,
  ) {
    this.mostBytes = mostBytesFor(statSync(archive).size);
  }

  private readonly assertCount = (count: number): void => {
    if (count > MOST_MEMBERS)
      throw new Error(`it holds more than ${MOST_MEMBERS.toLocaleString('en')} files, which is the limit`);
  };

  private assertSize(bytes: number): void {
    if (bytes > this.mostBytes)
      throw new Error(
        `it unpacks to more than ${formatSize(this.mostBytes)}, which is the limit for its size`,
      );
  }

  /** Refuses what can be seen to be wrong, before anything is written. */
  private async check(): Promise<void> {
    let [count, bytes] = [0, 0];
    for await (const { name, size = 0 } of membersOf(this.archive, this.format, this.assertCount)) {
      pathInside(name);
      this.assertCount(++count);
      this.assertSize((bytes += size));
    }
  }

  private makeFolder(name: string): void {
    if (name === '.' || this.names.has(`${name}/`)) return;
    this.makeFolder(posix.dirname(name));
    mkdirSync(join(this.folder, name), { recursive: true });
    this.assertCount(this.names.add(`${name}/`).size / 2);
  }

  private addFile(name: string): string {
    this.makeFolder(posix.dirname(name));
    this.names.add(name);
    return join(this.folder, name);
  }

  private async *counted(member: Member): AsyncGenerator<Buffer> {
    for await (const chunk of member.content()) {
      this.assertSize((this.bytes += chunk.length));
      yield chunk;
    }
  }

  private async targetOf(link: Member, name: string): Promise<string> {
    let text = '';
    for await (const chunk of link.content()) if ((text += chunk.toString()).length > 4096) break;
    return pathInside(text, link.type === 'symlink' ? posix.dirname(name) : '.');
  }

  /** A link to a file becomes a copy of it. */
  private async copyLinked(links: Map<string, string>): Promise<void> {
    for (const [name, first] of links) {
      let target = first;
      for (let hops = 0; hops < 8; hops++) target = links.get(target) ?? target;
      if (!this.names.has(target) || target === name) {
        this.skipped.push(name);
        continue;
      }
      this.assertSize((this.bytes += statSync(join(this.folder, target)).size));
      await copyFile(join(this.folder, target), this.addFile(name));
    }
  }

  async run(): Promise<Manifest> {
    await this.check();
    const links = new Map<string, string>();
    for await (const member of membersOf(this.archive, this.format, this.assertCount)) {
      const name = pathInside(member.name);
      if (member.type === 'folder') this.makeFolder(name);
      else if (member.type === 'file')
        await writeChunks(
          this.addFile(name),
          this.counted(member),
          member.isExecutable ? 0o700 : PRIVATE_FILE,
        );
      else if (member.type !== 'other') links.set(name, await this.targetOf(member, name));
    }
    await this.copyLinked(links);
    // The times are set back, so that even an edit within the same tick of the clock changes them.
    const past = Math.floor(Date.now() / 2000) * 2 - 4;
    const files = [...this.names].map((name): UnpackedFile => {
      if (name.endsWith('/')) return [name, 0, 0];
      utimesSync(join(this.folder, name), past, past);
      const { size, mtimeMs } = statSync(join(this.folder, name));
      return [name, size, mtimeMs];
    });
    return { files, single: this.format === 'gz' ? files[0]![0] : undefined };
  }
}
