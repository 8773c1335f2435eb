import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { exec, npmInstall, SCRATCH } from './tools.js';

/** A copy of `project`, as one target installs, builds and runs it. */
export class App {
  constructor(target, packed) {
    this.target = target;
    this.packed = packed;
    this.dir = fs.mkdtempSync(join(SCRATCH, 'app-'));
    fs.cpSync(new URL('project', import.meta.url), this.dir, { recursive: true });
    this.write({ 'package.json': '{ "private": true, "type": "module" }', ...target.files });
  }

  write(files) {
    for (const [name, text] of Object.entries(files)) {
      fs.mkdirSync(dirname(join(this.dir, name)), { recursive: true });
      fs.writeFileSync(join(this.dir, name), text);
    }
  }

  edit(name, from, to) {
    const text = fs.readFileSync(join(this.dir, name), 'utf8');
    const edited = text.replace(from, to);
    if (edited === text) throw new Error(`${name} has no ${from}`);
    this.write({ [name]: edited });
  }

  exec(command, env) {
    return exec(command, { cwd: this.dir, env: { ...this.target.env, ...env } });
  }

  /** Also called after an edit in `packages`. */
  async install() {
    const { target, dir, packed } = this;
    if (target.install) return target.install(this);
    const modules = join(dir, 'node_modules');
    if (!fs.existsSync(modules)) {
      if (target.packages) await npmInstall(dir, ...target.packages);
      // A package that the target has brought keeps its version, so fetchkeep's own go beneath it.
      const own = join(modules, 'fetchkeep');
      const filter = (path) => path !== join(packed.modules, 'fetchkeep');
      fs.cpSync(join(packed.modules, 'fetchkeep'), own, { recursive: true });
      fs.cpSync(packed.modules, join(own, 'node_modules'), {
        recursive: true,
        filter,
        verbatimSymlinks: true,
      });
    }
    fs.cpSync(join(dir, 'packages'), modules, { recursive: true });
  }

  async build() {
    await this.target.build?.(this);
  }

  /** Runs a task of `program.js`, and gives its report and the output. */
  async run(task, input = '', env = {}) {
    const report = env.PROBE_REPORT ?? 'report.json';
    fs.rmSync(join(this.dir, report), { force: true });
    const output = await this.exec(this.target.command, {
      PROBE_TASK: task,
      PROBE_INPUT: input,
      PROBE_REPORT: report,
      ...env,
    });
    return { report: JSON.parse(fs.readFileSync(join(this.dir, report))), output };
  }
}
