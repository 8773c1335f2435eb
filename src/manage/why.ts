// Follows each cause in a logged run from function to function, down to what changed first.
import { type LoggedCause, type LoggedFunction, type LoggedRun, saveRun } from '../call/report/reruns.js';
import { readRuns } from '../disk/run-log.js';
import { attempt } from '../errors/errors.js';
import type { OpenStore } from '../store/open.js';
import type { Cause, LatestRun } from './types.js';

type Step = [ran: LoggedFunction, cause: LoggedCause];

const isEnding = ({ kind }: LoggedCause): boolean => kind === 'not stored' || kind === 'failed';

/** A call that leaves no entry has none the next time either, so there "no entry" would say too little. */
function causesOf({ causes }: LoggedFunction): LoggedCause[] {
  const unstored = causes.filter(({ kind }) => kind === 'not stored').map(({ key }) => key);
  return causes.filter(({ kind, key }) => kind !== 'new' || !unstored.includes(key));
}

/** The functions that may have brought a cause about, each with the test for its own causes. */
function suspectsOf([{ inner, from }, cause]: Step): [names: string[], fits: (own: LoggedCause) => boolean] {
  const isSame = (own: LoggedCause): boolean =>
    own.kind === cause.kind && own.changed.some((name) => cause.changed.includes(name));
  if (cause.kind === 'new') return [from, (own) => !isEnding(own)];
  if (cause.kind === 'failed') return [inner, (own) => own.text === cause.text];
  if (cause.kind === 'not stored')
    return [/^not stored(: it used |$)/.test(cause.text) ? inner : [], isEnding];
  return [inner, isSame];
}

/** The next step down, among the functions that are not in the chain yet. */
function nextStep(step: Step, others: LoggedFunction[]): Step | undefined {
  const [{ name: caller, from }, cause] = step;
  const [names, fits] = suspectsOf(step);
  // A result that was replaced, or a download that gave another file, explains it whatever its own cause was.
  const sources = cause.kind === 'inner' ? cause.changed : cause.kind === 'file' ? from : [];
  for (const name of [...names, ...sources]) {
    const ran = others.find((other) => other.name === name);
    // A result that came out as before has made no new argument.
    if (cause.kind === 'new' && ran && ran.unchanged === ran.calls) continue;
    const isSource = sources.includes(name) && (cause.kind === 'inner' || ran?.kind === 'host');
    const fitting = ran ? causesOf(ran).filter((each) => isSource || fits(each)) : [];
    const own = fitting.find((each) => each.caller === caller);
    // Of several calls that others made, it is not known which one this function used.
    if (ran && fitting[0]) return [ran, own ?? (ran.calls > 1 ? { ...fitting[0], key: '' } : fitting[0])];
  }
  return undefined;
}

async function argsOf(storages: OpenStore[], [{ name }, { key }]: Step): Promise<string | undefined> {
  for (const { store } of /^[0-9a-f]{64}$/.test(key) ? storages : []) {
    const header = await store.header({ name, key });
    if (header) return header.meta.args;
  }
  return undefined;
}

async function follow(first: Step, { functions }: LoggedRun, storages: OpenStore[]): Promise<Cause> {
  const chain = [first];
  for (;;) {
    const others = functions.filter((other) => !chain.some(([ran]) => ran === other));
    const next = nextStep(chain.at(-1)!, others);
    if (!next) break;
    chain.push(next);
  }
  const last = chain.at(-1)!;
  const { kind, text, changed } = last[1];
  const args = await argsOf(storages, last);
  return { chain: chain.map(([{ name }]) => name), kind, reason: text, changed, args };
}

/** Nothing for a file that is garbled, or that a later release wrote in another form. */
function parseRun(text: string): LoggedRun | undefined {
  return attempt(() => {
    const { script, savedAt, hasEnded, functions, otherCalls } = JSON.parse(text) as LoggedRun;
    const isList = (list: unknown[]): boolean => list.every((item) => typeof item === 'string');
    const isSound = functions.every(
      ({ name, calls, computeMs, causes, inner, from }) =>
        calls + computeMs >= 0 &&
        isList([script, name, ...inner, ...from]) &&
        causes.every(({ text, changed }) => isList([text, ...changed])),
    );
    return isSound && new Date(savedAt).getTime() > 0 && otherCalls >= 0
      ? { script, savedAt, hasEnded, functions, otherCalls }
      : undefined;
  });
}

/** With `name`, the latest run in which that ran, and of it only the functions in its chains. */
export async function latestRun(storages: OpenStore[], name?: string): Promise<LatestRun | undefined> {
  const [{ folder }] = storages as [OpenStore];
  saveRun(folder.root);
  const run = readRuns(folder)
    .flatMap((text) => parseRun(text) ?? [])
    .sort((a, b) => b.savedAt - a.savedAt)
    .find(({ functions }) => functions.some((ran) => ran.name === (name ?? ran.name)));
  if (!run) return undefined;
  const functions = [];
  for (const ran of run.functions) {
    const { kind, calls, computeMs } = ran;
    const causes = await Promise.all(causesOf(ran).map((cause) => follow([ran, cause], run, storages)));
    const lines = new Map(
      causes.map((cause) => [
        [...cause.chain, cause.reason, kind === 'host' && cause.args].join('\0'),
        cause,
      ]),
    );
    functions.push({
      name: ran.name,
      kind,
      calls,
      computeMs: Math.round(computeMs * 100) / 100,
      causes: [...lines.values()],
    });
  }
  const asked = functions.find((ran) => ran.name === name);
  const below = asked?.causes.flatMap(({ chain }) => chain) ?? [];
  return {
    script: run.script,
    at: new Date(run.savedAt),
    hasEnded: run.hasEnded,
    functions: asked
      ? [asked, ...functions.filter((ran) => ran !== asked && below.includes(ran.name))]
      : functions,
    otherCalls: asked ? 0 : run.otherCalls,
  };
}
