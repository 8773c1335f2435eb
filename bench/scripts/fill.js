import EleventyFetch from '@11ty/eleventy-fetch';
import { httpCache } from '../../dist/index.mjs';

const [dir, directory, url, count] = process.argv.slice(2);
const http = httpCache(dir);
for (let index = 0; index < Number(count); index++) {
  await http.text(`${url}?${index}`);
  await EleventyFetch(`${url}?${index}`, { directory, duration: '1d', type: 'text' });
}
