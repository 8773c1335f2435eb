import type { FileUse } from './seen-file.js';

/** A list with more items than this is passed on as one block. */
const MOST_LOOSE = 32;

/** Files that many runs depend on. It never changes, so they share it, in memory and in the store. */
export interface Block {
  files: FileUse[];
  earlier: Block[];
}

/** A growing list of files that costs the same to pass on, however long it is. */
export class FileList {
  readonly files = new Set<FileUse>();
  readonly blocks = new Set<Block>();

  addAll(other: FileList): void {
    const { files, blocks } = other;
    if (files.size + blocks.size > MOST_LOOSE) {
      const block = { files: [...files], earlier: [...blocks] };
      files.clear();
      blocks.clear();
      blocks.add(block);
    }
    for (const use of files) this.files.add(use);
    for (const block of blocks) this.blocks.add(block);
  }
}
