// A plugin that lets a user's bundler see what fetchkeep loads, while each load stays as lazy as it is in the source.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';

const { dependencies, imports } = JSON.parse(readFileSync(new URL('../package.json', import.meta.url)));

/** What `load('id')` becomes. `__literalRequire` keeps Rolldown from following it. */
function replacementFor(id) {
  if (id.startsWith('node:')) return `__literalRequire("${id}")`;
  if (id.startsWith('#')) return `__literalRequire("./${basename(imports[id])}")`;
  if (Object.hasOwn(dependencies, id.split('/')[0])) return `__withRequire(() => __literalRequire("${id}"))`;
  return `load('${id}')`;
}

export const literalRequires = {
  name: 'literal-requires',
  transform(source) {
    const [, loader] = /^import \{[^}]*\bload\b[^}]*\} from '(.*\/load\.js)';$/m.exec(source) ?? [];
    if (!loader) return null;
    const code = source.replace(/(?<![.\w])load\('([^']+)'\)/g, (_, id) => replacementFor(id));
    return `${code}\nimport { withRequire as __withRequire } from '${loader}';\n`;
  },
  // A bundle that is an ES module has no `require` for Node's modules. Elsewhere it stays, since Jest has its own.
  renderChunk: (code) =>
    code
      .replaceAll('__literalRequire(', 'require(')
      .replace(
        /\brequire\(("node:[^"]+")\)/g,
        '(module.filename ? require($1) : process.getBuiltinModule($1))',
      ),
};
