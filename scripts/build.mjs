// Takes a fresh clone to a runnable gateway, and does next to nothing when all is up to date.
import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, readdirSync, rmSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command, ...args) {
  try {
    // Their output goes to stderr, so that `npm start` leaves stdout to the gateway.
    execFileSync(command, args, { stdio: ['ignore', 2, 2] });
  } catch (error) {
    process.exit(error.status ?? 1);
  }
}

const compiler = 'node_modules/typescript/bin/tsc';
if (!changedAt(compiler) || changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  // No dependency needs its install script.
  run('npm', 'ci', '--ignore-scripts', '--include=dev', '--no-audit', '--no-fund');
}
// The compiler leaves the output of a source that has moved, which would then be imported and packed as if it were
// current.
const built = changedAt('dist/src') ? readdirSync('dist/src', { recursive: true }) : [];
if (built.some((path) => path.endsWith('.js') && !changedAt(`src/${path.slice(0, -3)}.ts`)))
  rmSync('dist', { recursive: true });
run(process.execPath, 'native-bindings/build.mjs');
run(process.execPath, compiler);
// The live page's code runs in a browser, so it has other types, and files beside it that are served as they are.
const page = 'src/components/extensions/live-page/browser';
run(process.execPath, compiler, '--project', page);
cpSync(page, `dist/${page}`, { recursive: true, filter: (path) => !/\.(ts|json)$/.test(path) });
cpSync('src/components/integrations/templates', 'dist/src/components/integrations/templates', { recursive: true });
chmodSync('dist/src/cli/bin.cjs', 0o755);
