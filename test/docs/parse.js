// Reads the examples of a page. CONTRIBUTING.md says how they are written.
const PIECE = /^(#{1,3}) (.*)|^```(\w*)\n([^]*?)^```|<!-- (continued|run:|tested in) ?([^]*?) ?-->/gm;
const RUN_LANGUAGES = ['js', 'ts', 'diff', 'console'];

const PRELUDE = `import { cachedFetch, file, httpCache } from 'fetchkeep';\n`;

function fileStep(language, code) {
  const name = /^\/\/ ([\w./-]+\.\w+)\n/.exec(code)?.[1];
  const needsImport = !code.includes("'fetchkeep'") && /\b(cached|cachedFetch|httpCache|file)\(/.test(code);
  const needsCached = /\bcached\(/.test(code) && !/\bcached =|import .*\bcached\b/.test(code);
  const prelude = PRELUDE.trim() + (needsCached ? " const cached = cachedFetch('cache'); " : ' ');
  return { type: 'file', name: name ?? `main.${language}`, code: needsImport ? prelude + code : code };
}

function editStep(diff) {
  const lines = diff.replace(/\n$/, '').split('\n');
  const without = (sign) => lines.flatMap((line) => (line[0] === sign ? [] : line.slice(1))).join('\n');
  return { type: 'edit', from: without('+'), to: without('-') };
}

function commandSteps(text) {
  return text
    .split(/^\$ /m)
    .slice(1)
    .map((part) => ({ type: 'command', line: part.split('\n', 1)[0], output: part.replace(/.*\n/, '') }));
}

/** A program that no command runs is run all the same. */
function withRuns(steps) {
  const runs = ({ type, line }) => type === 'command' || (type === 'setup' && line.includes('node main.'));
  return steps.flatMap((step, index) => {
    const next = steps.slice(index + 1).find((other) => other.name === step.name || runs(other));
    const isLeftAlone = step.type === 'file' && step.name.startsWith('main.') && !(next && runs(next));
    return isLeftAlone ? [step, { type: 'program', name: step.name, code: step.code }] : step;
  });
}

/** Each example is the steps that share one folder. `elsewhere` has the tests that run the other blocks. */
export function examplesOf(page) {
  const [examples, elsewhere] = [[], []];
  let isElsewhere = false;
  for (const [, level, title, language, block, mark, detail] of page.matchAll(PIECE)) {
    const { steps } = examples.at(-1) ?? {};
    if (level) examples.push({ title, steps: [] });
    else if (mark === 'continued') examples.pop();
    else if (mark === 'run:') steps.push({ type: 'setup', line: detail });
    else if (mark) isElsewhere = elsewhere.push(detail) > 0;
    else if (isElsewhere || !RUN_LANGUAGES.includes(language)) isElsewhere = false;
    else if (language === 'console') steps.push(...commandSteps(block));
    else steps.push(language === 'diff' ? editStep(block) : fileStep(language, block));
  }
  const withSteps = examples.filter(({ steps }) => steps.length > 0);
  return { examples: withSteps.map(({ title, steps }) => ({ title, steps: withRuns(steps) })), elsewhere };
}
