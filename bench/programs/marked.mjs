// one call into a copy of marked as the user's own code
import { cached } from './cache.mjs';
import { marked } from './own-marked.mjs';

const render = cached(async (text) => marked.parse(text));
console.log((await render('# Title\n\nSome *text* and [a link](/a).\n'.repeat(200))).length);
