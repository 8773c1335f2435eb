// A plugin that lets a user's bundler see what fetchkeep loads, while each load stays as lazy as it is in the source.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';

const { dependencies, imports } = JSON.parse(readFileSync(new URL('../package.json', import.meta.url)));

/** What `load('id')` requires. Nothing for an optional peer, which would fail the build of a bundle that lacks it. */
function specifierOf(id) {
  if (id.startsWith('#')) return `./${basename(imports[id])}`;
  return id.startsWith('node:') || Object.hasOwn(dependencies, id.split('/')[0]) ? id : undefined;
}

export const literalRequires = {
  name: 'literal-requires',
  // It goes by another name until the end, so that Rolldown does not follow it.
  transform: (source) =>
    source.replace(/(?<![.\w])load\('([^']+)'\)/g, (call, id) =>
      specifierOf(id) ? `__literalRequire("${specifierOf(id)}")` : call,
    ),
  // A bundle that is an ES module has no `require` for Node's modules. Elsewhere it stays, since Jest has its own.
  renderChunk: (code) =>
    code
      .replaceAll('__literalRequire(', 'require(')
      .replace(
        /\brequire\(("node:[^"]+")\)/g,
        '(module.filename ? require($1) : process.getBuiltinModule($1))',
      ),
};
