import { freshDir, race, row, run } from './measure.js';

export default async function startup() {
  const starting = (script, ...args) => {
    const dir = freshDir();
    return () => run(script, dir, ...args);
  };
  const times = await race(
    {
      ours: starting('one-hit.js'),
      pinned: starting('one-hit.js', '1'),
      peer: starting('one-hit-memoize-fs.js'),
    },
    { rounds: 61 },
  );
  row('whole script, one hit', times.ours, 'memoize-fs', times.peer, 1.15);
  row('whole script, one hit, `version`', times.pinned, 'memoize-fs', times.peer, 1);
}
