// Most tests run `dist`, so watch mode builds it again before each rerun.
import { spawnSync } from 'node:child_process';

export function setup(project) {
  project.onTestsRerun(() => {
    // After a failed build there is no `dist`, so the tests fail and the watcher goes on.
    spawnSync(process.execPath, ['scripts/build.js'], {
      cwd: project.config.root,
      stdio: ['ignore', 'inherit', 'inherit'],
    });
  });
}
