// @module-tag slow
import { expect, test } from 'vitest';
import { script } from '../support/oracle.js';
import { start } from '../support/sandbox.js';
import { serve } from '../support/servers.js';
import { FILES, SCRIPTS } from './scripts.js';

/** Answers as a REST, a GraphQL and a chat API would, each time with what it was asked. */
function echo({ url, body }, response) {
  const content = `${url} ${body && JSON.parse(body).model}`;
  const choices = [{ index: 0, finish_reason: 'stop', message: { role: 'assistant', content } }];
  response.setHeader('content-type', 'application/json').end(JSON.stringify({ url, data: { url }, choices }));
}

test.each(Object.entries(SCRIPTS))(
  '%s',
  async (_, { body, setUp, harmless = ['/*log*/', "console.error('working');"], edit }) => {
    const app = script(body, {
      files: { ...FILES, 'set-up.mjs': setUp ?? '' },
      server: (await serve(echo)).url,
    });
    if (setUp)
      expect(await start(process.execPath, ['set-up.mjs'], { cwd: app.dir }).done).toMatchObject({ code: 0 });
    const output = await app.expectCached();
    await app.expectHit(harmless, output);
    await app.expectMiss(edit, output);
  },
);
