// Which environment variables may change a result when a package reads them. The user's own code is traced instead.
// The others differ between a laptop and a CI machine, and would keep the two from sharing anything.

const OF_THE_MACHINE = [
  // Where things lie, and who runs them.
  'PATH(EXT)?|HOME(DRIVE|PATH)?|USER(NAME|PROFILE|DOMAIN)?|LOGNAME|HOSTNAME|COMPUTERNAME|(OLD)?PWD|INIT_CWD',
  'SHELL|SHLVL|_|TE?MP(DIR)?|(LOCAL)?APPDATA|COMSPEC|SYSTEMROOT|WINDIR|OS(TYPE)?|(XDG|SSH|WSL|LD|DYLD|PROCESSOR)_\\w+',
  // The terminal, and what is logged to it.
  '(COLOR)?TERM(_\\w+)?|COLUMNS|LINES|DISPLAY|\\w*COLORS?|WT_\\w+|ConEmu\\w+|(TERMINUS|TERMINAL|VSCODE)_\\w+',
  '(\\w+_)?(DEBUG(_\\w+)?|LOG(_?LEVEL)?|VERBOSE|TELEMETRY\\w*|DEPRECATIONS?|WARNINGS?)|DO_NOT_TRACK|OTEL_\\w+',
  // What started the program.
  'CI(_\\w+)?|CONTINUOUS_INTEGRATION|BUILD_\\w+|TF_BUILD|AGENT_NAME|CIRCLE\\w+|TRAVIS\\w*|APPVEYOR|DRONE|BUILDKITE\\w*',
  'GITHUB_(?!TOKEN|API_URL)\\w+|GITLAB_CI|(RUNNER|JENKINS|TEAMCITY|JEST|NYC|TSX|NPM|PNPM|YARN|COREPACK|NVM|BUN|DENO)_\\w+',
  'VITEST\\w*|FETCHKEEP_\\w+',
  // How Node runs, and how a request travels.
  'NODE_(?!ENV$|CONFIG|APP_INSTANCE)\\w+|WATCH_REPORT_DEPENDENCIES|(UV|UNDICI|NAPI_RS)_\\w+|\\w*THREADS',
  '\\w*PROXY|(SSL_CERT|OPENSSL)_\\w+|\\w+_CA_BUNDLE',
];

let pattern: RegExp | undefined;

export const isSettingVariable = (name: string): boolean =>
  !(pattern ??= new RegExp(`^(${OF_THE_MACHINE.join('|')})$`, 'i')).test(name);
