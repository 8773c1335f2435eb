import { existsSync, mkdirSync, statSync, utimesSync } from 'node:fs';
import { copyFile, open } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { PRIVATE_FILE } from '../../disk/file-system.js';
import type { Manifest, UnpackedFile } from '../../store/unpacked.js';
import { describe } from '../../text/text.js';
import type { Archive } from './formats.js';
import { assertCount, assertSize, type Member, type Name } from './member.js';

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
  /** A name whose encoding was not given, and one that was likely misread. */
  private guessed?: string;
  private misread?: string;
  /** A file that got a number, since another name had led to its path. */
  private renamed?: string;
  private readonly names = new Set<string>();
  /** The path that each name was given, by its bytes. */
  private readonly paths = new Map<string, string>();
  private bytes = 0;

  constructor(
    private readonly archive: Archive,
    private readonly packedSize: number,
    private readonly folder: string,
  ) {}

  private addBytes(count: number): void {
    assertSize((this.bytes += count), this.packedSize);
  }

  /** Refuses what can be seen to be wrong, before anything is written. */
  private async check(): Promise<void> {
    let [count, bytes] = [0, 0];
    for await (const { name, size = 0 } of this.archive.members()) {
      pathInside(name.text);
      assertCount(++count);
      assertSize((bytes += size), this.packedSize);
      if (name.isLikely !== undefined) this.guessed ??= name.text;
      if (name.isLikely === false) this.misread ??= name.text;
    }
  }

  /** The same name again replaces its file, as `tar` has it. Another never does, though a disk may ignore letter case. */
  private pathFor({ text, bytes }: Name): string {
    const id = posix.normalize(bytes.toString('latin1'));
    const given = this.paths.get(id) ?? pathInside(text);
    const { dir, name, ext } = posix.parse(given);
    let path = given;
    for (let number = 2; !this.paths.has(id) && existsSync(join(this.folder, path)); number++) {
      if (number > 1000) throw new Error(`too many of its names are read as ${describe(given)}`);
      this.renamed = path = posix.join(dir, `${name} (${number})${ext}`);
    }
    this.paths.set(id, path);
    return path;
  }

  private makeFolder(name: string): void {
    if (name === '.' || this.names.has(`${name}/`)) return;
    this.makeFolder(posix.dirname(name));
    mkdirSync(join(this.folder, name), { recursive: true });
    assertCount(this.names.add(`${name}/`).size / 2);
  }

  private addFile(name: string): string {
    this.makeFolder(posix.dirname(name));
    this.names.add(name);
    return join(this.folder, name);
  }

  private async *counted(member: Member): AsyncGenerator<Buffer> {
    for await (const chunk of member.content()) {
      this.addBytes(chunk.length);
      yield chunk;
    }
  }

  private async targetOf(link: Member, name: string): Promise<string> {
    let text = '';
    for await (const chunk of link.content()) if ((text += chunk.toString()).length > 4096) break;
    return pathInside(text, link.type === 'symlink' ? posix.dirname(name) : '.');
  }

  /** A link to a file becomes a copy of it. */
  private async copyLinked(links: Map<string, { name: Name; target: string }>): Promise<void> {
    for (const [path, link] of links) {
      let { target } = link;
      for (let hops = 0; hops < 8; hops++) target = links.get(target)?.target ?? target;
      if (!this.names.has(target) || target === path) {
        this.skipped.push(path);
        continue;
      }
      this.addBytes(statSync(join(this.folder, target)).size);
      await copyFile(join(this.folder, target), this.addFile(this.pathFor(link.name)));
    }
  }

  async run(): Promise<Manifest> {
    await this.check();
    const links = new Map<string, { name: Name; target: string }>();
    for await (const member of this.archive.members()) {
      const [{ name, type }, path] = [member, pathInside(member.name.text)];
      const mode = member.isExecutable ? 0o700 : PRIVATE_FILE;
      if (type === 'folder') this.makeFolder(path);
      else if (type === 'file')
        await writeChunks(this.addFile(this.pathFor(name)), this.counted(member), mode);
      else if (type !== 'other') links.set(path, { name, target: await this.targetOf(member, path) });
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
    const { guessed, misread, renamed, archive } = this;
    const names = { isGuessed: guessed !== undefined, misread, renamed };
    return { files, single: archive.isSingle ? files[0]![0] : undefined, names };
  }
}
