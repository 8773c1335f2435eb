import type { Node } from './format.js';
import type { PartWriter } from './parts.js';

const LONG_TEXT = 1 << 14;
/** Once the JSON holds this much text, shorter texts leave it too, and are stored once however often they appear. */
const MUCH_TEXT = 1 << 23;
const SHARED_TEXT = 64;
const MOST_SHARED_TEXTS = 10_000;

/** Decides which texts of a value stay in its JSON. */
export class Texts {
  /** How many characters the JSON holds. */
  inlineLength = 0;
  private readonly met = new Map<string, Node | undefined>();

  constructor(private readonly parts: PartWriter) {}

  /** Nothing for one that stays. */
  pack(text: string): Node | undefined {
    const { met } = this;
    const isWatched =
      text.length >= LONG_TEXT || (text.length >= SHARED_TEXT && this.inlineLength > MUCH_TEXT);
    if (isWatched && (text.length >= LONG_TEXT || met.has(text))) {
      const node = met.get(text) ?? ['text', this.parts.addText(text)];
      if (met.size < MOST_SHARED_TEXTS || met.has(text)) met.set(text, node);
      return node;
    }
    if (isWatched && met.size < MOST_SHARED_TEXTS) met.set(text, undefined);
    this.inlineLength += text.length;
    return undefined;
  }
}
