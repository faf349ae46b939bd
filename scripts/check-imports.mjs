// Holds src to its layers, and forbids circles of imports. Type imports and lazy imports count like any other.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A folder imports only from itself and from the rows above its own. */
const LAYERS = [
  ['base'],
  ['config', 'otlp'],
  ['contract'],
  ['net', 'formats'],
  ['languages', 'clients'],
  ['engine', 'components'],
  ['cli', 'registry.ts', 'embed.ts', 'api.ts'],
];
/** The engine moves batches. What their records mean is for components to know. */
const UNKNOWN_TO_ENGINE = ['formats', 'languages', 'clients'];

/** A relative path after `from`, after a bare `import`, or as the argument of `import()` or of a `require`. */
const IMPORT = /(?:\bfrom |\bimport ?\(?|\brequire\(|\.url\)\()\s*['"`](\.\.?\/[^'"`]+)['"`]/g;
/**
 * A module that is named and not imported, as for a thread or a component's code. It can break a layer, but no circle.
 */
const MODULE_URL = /\bnew URL\(\s*['"`](\.\.?\/[^'"`]+)['"`]/g;
/** The package's own name leads to api.ts. */
const OWN_PACKAGE = /(?:\bfrom |\bimport ?\(?)['"]sluice['"]/g;

const source = process.argv[2] ?? fileURLToPath(new URL('../src', import.meta.url));
const folderOf = (file) => file.split('/')[0];
const layerOf = (file) => LAYERS.findIndex((row) => row.includes(folderOf(file)));

function pathsIn(file, pattern) {
  const matches = readFileSync(join(source, file), 'utf8').matchAll(pattern);
  return Array.from(matches, ([, path]) => (path ? join(dirname(file), path).replace(/\.js$/, '.ts') : 'api.ts'));
}

function mayImport(file, target) {
  if (folderOf(file) === folderOf(target)) return true;
  if (folderOf(file) === 'engine' && UNKNOWN_TO_ENGINE.includes(folderOf(target))) return false;
  // The last row is the entry points, which put the others together and may use each other.
  return layerOf(target) >= 0 && (layerOf(target) < layerOf(file) || layerOf(file) === LAYERS.length - 1);
}

const files = readdirSync(source, { recursive: true }).filter((name) => /\.c?ts$/.test(name));
const imports = new Map(files.sort().map((file) => [file, [...pathsIn(file, IMPORT), ...pathsIn(file, OWN_PACKAGE)]]));
const problems = new Set();

for (const [file, targets] of imports) {
  if (layerOf(file) < 0) problems.add(`src/${folderOf(file)} is in no layer; see docs/architecture.md`);
  else
    for (const target of [...targets, ...pathsIn(file, MODULE_URL)])
      if (!mayImport(file, target)) problems.add(`src/${file} may not import src/${target}`);
}

const visited = new Set();
function findCircles(file, path) {
  if (path.includes(file))
    problems.add(`a circle of imports: ${[...path.slice(path.indexOf(file)), file].join(' -> ')}`);
  if (visited.has(file)) return;
  visited.add(file);
  for (const target of imports.get(file) ?? []) findCircles(target, [...path, file]);
}
for (const file of files) findCircles(file, []);

for (const problem of problems) console.error(problem);
process.exitCode = problems.size > 0 ? 1 : 0;
