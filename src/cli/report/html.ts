// Whatever is put into a template is escaped, unless it came from a template itself.
import { printable } from '../../text/text.js';

export class Html {
  constructor(readonly text: string) {}
}

type Part = Html | string | number | false | undefined | Part[];

function render(part: Part): string {
  if (Array.isArray(part)) return part.map(render).join('');
  if (part instanceof Html) return part.text;
  if (part === false || part === undefined) return '';
  return printable(String(part)).replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

export function html(template: TemplateStringsArray, ...parts: Part[]): Html {
  return new Html(
    template.map((text, index) => text.replace(/\n\s+/g, '\n') + render(parts[index])).join(''),
  );
}
