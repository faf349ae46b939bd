// Compiles the addon against the headers beside the running Node. It calls the compiler itself, because node-gyp
// would add Python, make and a download to what a user needs. A failure is not fatal: the TypeScript fallbacks take over.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, realpathSync, renameSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const here = fileURLToPath(new URL('.', import.meta.url));
// With --prebuild, it is built to be shipped in the tarball, for installs that have no compiler.
const isPrebuild = process.argv.includes('--prebuild');
const target = join(here, isPrebuild ? `prebuilds/${process.platform}-${process.arch}` : 'build', 'sluice.node');
const inputs = readdirSync(here)
  .filter((name) => /\.(cc|h|mjs)$/.test(name))
  .map((name) => join(here, name));

function build() {
  const headers = [join(realpathSync(process.execPath), '../..'), process.env.npm_config_nodedir ?? '']
    .map((prefix) => join(prefix, 'include/node'))
    .find((folder) => existsSync(join(folder, 'node_api.h')));
  if (!headers) return "Node's headers are not beside it; set npm_config_nodedir to a folder that has include/node";

  mkdirSync(dirname(target), { recursive: true });
  const scratch = `${target}.${process.pid}`;
  const compiler = process.env.CXX ?? 'c++';
  const flags = ['-std=c++17', '-O3', '-Wall', '-shared', '-fPIC', '-fvisibility=hidden', '-fno-exceptions'];
  if (process.platform === 'darwin') flags.push('-undefined', 'dynamic_lookup');
  if (isPrebuild) flags.push('-s');
  const sources = inputs.filter((path) => path.endsWith('.cc'));
  const result = spawnSync(compiler, [...flags, `-I${headers}`, ...sources, '-o', scratch], { stdio: [0, 2, 2] });
  if (result.status !== 0) return `${compiler} ${result.error ? 'was not found' : 'failed'}`;
  renameSync(scratch, target);
}

const builtAt = statSync(target, { throwIfNoEntry: false })?.mtimeMs ?? 0;
if (inputs.some((path) => statSync(path).mtimeMs > builtAt)) {
  const problem = build();
  if (problem) console.error(`sluice: the native addon was not built: ${problem}.`);
  if (problem && isPrebuild) process.exitCode = 1;
}
