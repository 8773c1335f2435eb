// 500 calls that capture an openai client and a zod schema
import OpenAI from 'openai';
import { z } from 'zod';
import { cached } from './cache.mjs';

const client = new OpenAI({ baseURL: process.env.SERVER, apiKey: 'none' });
const Verdict = z.object({ label: z.enum(['good', 'bad']), score: z.number().min(0), why: z.string() });

const classify = cached(async (text) => {
  const { choices } = await client.chat.completions.create({
    model: 'small',
    messages: [{ role: 'user', content: text }],
  });
  return Verdict.parse(JSON.parse(choices[0].message.content));
});

let total = 0;
for (let n = 0; n < 500; n++) total += (await classify(`review ${n}`)).score;
console.log(total);
