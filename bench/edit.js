import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freshDir, race, row } from './measure.js';
import { setUp } from './projects.js';

export default async function afterAnEdit() {
  const [edited, unchanged] = [freshDir(), freshDir()];
  const [runEdited, runUnchanged] = [edited, unchanged].map((dir) => setUp(dir, 'small.mjs', 'fetchkeep'));
  const text = readFileSync(join(edited, 'small.mjs'), 'utf8');
  const times = await race({
    edited(round) {
      writeFileSync(join(edited, 'small.mjs'), text.replace('* RATE', `* RATE + ${round}`));
      return runEdited();
    },
    unchanged: () => runUnchanged(),
  });
  row('the first run of a small script after an edit', times.edited, 'unchanged', times.unchanged);
}
