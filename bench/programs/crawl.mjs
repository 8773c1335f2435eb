// 300 pages through axios and cheerio, five at a time
import axios from 'axios';
import * as cheerio from 'cheerio';
import pLimit from 'p-limit';
import { cached } from './cache.mjs';

const api = axios.create({ baseURL: process.env.SERVER, timeout: 5000 });
const limit = pLimit(5);

const linksOf = cached(async (path) => {
  const $ = cheerio.load((await api.get(path)).data);
  return $('a')
    .toArray()
    .map((link) => ({ href: $(link).attr('href'), text: $(link).text() }));
});

const pages = await Promise.all(Array.from({ length: 300 }, (_, n) => limit(() => linksOf(`/page/${n}`))));
console.log(pages.flat().length);
