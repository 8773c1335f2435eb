import { getOrCreate } from '../objects/bounded-map.js';
import type { Part } from '../values/types.js';
import type { Text } from './format.js';

export const paddingFor = (length: number): number => -length & 7;

/** Collects the binary data of a tree without copying it. */
export class PartWriter {
  readonly chunks: Uint8Array[] = [];
  /** Whether a part relies on where the data starts. */
  isAligned = false;
  private length = 0;

  add(bytes: Uint8Array): Part {
    const part: Part = [this.length, bytes.length];
    if (bytes.length > 0) this.chunks.push(bytes);
    this.length += bytes.length;
    return part;
  }

  addAligned(bytes: Uint8Array): Part {
    this.isAligned = true;
    this.add(new Uint8Array(paddingFor(this.length)));
    return this.add(bytes);
  }

  addText(text: string): Text {
    // UTF-8 would replace a lone surrogate.
    const encoding = !/[\u0100-\uffff]/.test(text)
      ? 'latin1'
      : text.isWellFormed() && text.length < 1e8
        ? 'utf8'
        : 'utf16le';
    return [encoding, this.add(Buffer.from(text, encoding))];
  }
}

export class PartReader {
  /** A text that stands in many places is stored once, and made once. */
  private readonly texts = new Map<number, string>();

  constructor(private readonly data: Buffer) {}

  view([offset, length]: Part): Buffer {
    if (offset + length > this.data.length) throw new RangeError('A part lies outside the entry');
    return this.data.subarray(offset, offset + length);
  }

  /** A copy: it is aligned, and its `buffer` shows the caller nothing else. */
  copy(part: Part): ArrayBuffer {
    return new Uint8Array(this.view(part)).buffer;
  }

  text([encoding, part]: Text): string {
    return this.view(part).toString(encoding);
  }

  sharedText(text: Text): string {
    const [, [offset]] = text;
    return getOrCreate(this.texts, offset, () => this.text(text));
  }
}
