// @module-tag slow
import fs from 'node:fs';
import { join } from 'node:path';
import * as fetchkeep from 'fetchkeep';
import ts from 'typescript';
import { beforeAll, expect, test } from 'vitest';
import { cli, filesIn, project, ROOT } from '../support/sandbox.js';

const read = (path) => fs.readFileSync(join(ROOT, path), 'utf8');
const page = read('docs/api.md');
const sectionOf = (title) => page.split(/^#+ /m).find((section) => section.startsWith(`${title}\n`));

/** By each name in a table's first column, its last. */
function rowsOf(section) {
  const rows = Array.from(section.matchAll(/^\| (\[?`.*?) \|.*\| (.*?) +\|$|^\| (\[?`.*?) \|/gm));
  return Object.fromEntries(
    rows.flatMap(([, first, last, only]) =>
      Array.from((first ?? only).matchAll(/`(\w+)[^`]*`/g), ([, name]) => [name, last]),
    ),
  );
}

const PROBE = join(ROOT, 'test/docs/probe.mts');
const PROBED = `import type * as F from 'fetchkeep';
export * as all from 'fetchkeep';
export type Options = F.Options & Pick<F.BatchOptions<(items: never[]) => never[]>, 'batch'> & Sync;
import type { Sync } from '../../dist/types/wrap/types.js';
export type Cached = F.Cached<(n: number) => Promise<number>>;
export type HttpCache = F.HttpCache;
export type Cache = F.Cache;
export type HttpOptions = Omit<F.HttpOptions, Exclude<keyof F.Options, 'ignore'>>;
export type DownloadOptions = Omit<F.DownloadOptions, keyof F.RequestOptions>;
export type FunctionsOnly = Omit<Options, keyof F.HttpOptions>;`;

let checker, probed;
beforeAll(() => {
  const options = {
    strict: true,
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2022,
    types: ['node'],
  };
  const host = ts.createCompilerHost(options);
  const { readFile } = host;
  host.readFile = (path) => (path === PROBE ? PROBED : readFile(path));
  const program = ts.createProgram([PROBE], options, host);
  checker = program.getTypeChecker();
  const exports = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(PROBE)));
  probed = Object.fromEntries(exports.map((symbol) => [symbol.name, symbol]));
});

/** By each member of a type, its doc comment. */
function membersOf(type) {
  const members = checker.getDeclaredTypeOfSymbol(probed[type]).getProperties();
  const commentOf = (member) => ts.displayPartsToString(member.getDocumentationComment(checker));
  return Object.fromEntries(members.map((member) => [member.name, commentOf(member).replace(/\s+/g, ' ')]));
}
const namesOf = (object) => Object.keys(object).sort();

test('the index has each export, and no other', () => {
  const exported = checker.getExportsOfModule(checker.getAliasedSymbol(probed.all)).map(({ name }) => name);
  const types = Array.from(page.matchAll(/`([A-Z][a-z]\w+)`/g), ([, name]) => name);
  const values = namesOf(rowsOf(sectionOf('API index')));
  const listed = new Set([...values, ...types.filter((name) => !(name in globalThis))]);
  expect([[...listed].sort(), values]).toEqual([exported.sort(), namesOf(fetchkeep)]);
});

test.each(['Cached', 'HttpCache', 'Cache'])(
  'the index has each member of %s, and each has a comment',
  (type) => {
    const members = membersOf(type);
    expect(namesOf(rowsOf(sectionOf(`\`${type}\``)))).toEqual(namesOf(members));
    expect(namesOf(members).filter((name) => !members[name])).toEqual([]);
  },
);

const GIVE = {
  Options: (dir, options) => fetchkeep.cachedFetch(dir, options),
  HttpOptions: (dir, options) => fetchkeep.httpCache(dir, options),
  DownloadOptions: (dir, options) => fetchkeep.httpCache(dir).download('http://127.0.0.1:1/', options),
};

test.each(Object.keys(GIVE))('the index, the comments and the code agree on %s', async (type) => {
  const members = Object.entries(membersOf(type));
  const defaults = members.map(([name, comment]) => [name, /Default: (.*)\.$/.exec(comment)?.[1]]);
  expect(rowsOf(sectionOf(`\`${type}\``))).toEqual(Object.fromEntries(defaults));
  const isKnown = async (name) =>
    (async () => GIVE[type](project().cache, { [name]: Symbol() }))().then(
      () => true,
      ({ message }) => !message.startsWith('Unknown option'),
    );
  for (const [name] of [...members, ['other']]) expect(await isKnown(name), name).toBe(name !== 'other');
});

test('the index says which options only a function takes', () => {
  const named = /except for (.*), which only/.exec(page)[1].match(/\w+(?=`)/g);
  expect(named.sort()).toEqual(namesOf(membersOf('FunctionsOnly')));
});

test('the index has each environment variable', () => {
  const source = filesIn(join(ROOT, 'src')).map((path) => fs.readFileSync(path, 'utf8'));
  const used = new Set(source.join().match(/FETCHKEEP_[A-Z]+\b/g));
  expect(namesOf(rowsOf(sectionOf('Environment variables')))).toEqual([...used].sort());
});

test('the page on the command line has each command with its flags', async () => {
  const [text, { dir }] = [read('docs/cli.md'), project()];
  const commands = (await cli(dir, '--help')).stdout.split('Commands:')[1].match(/(?<=^ {2})(?!help)\w+/gm);
  expect(commands.length).toBeGreaterThan(10);
  for (const command of commands) {
    const flags = (await cli(dir, command, '--help')).stdout.match(/--[a-z][\w-]+/g);
    expect(
      [`\`${command}`, ...flags].filter((word) => !text.includes(word)),
      command,
    ).toEqual([]);
  }
});
