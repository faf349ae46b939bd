import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packageRoot } from '../../dist/src/base/package-root.js';
import { loadConfig } from '../../dist/src/config/load.js';
import { planConfig } from '../../dist/src/engine/plan/planner.js';
import { registry } from '../../dist/src/registry.js';

const read = (path) => readFileSync(join(packageRoot, path), 'utf8');
const filesIn = (folder, ending) =>
  readdirSync(join(packageRoot, folder))
    .filter((name) => name.endsWith(ending))
    .map((name) => `${folder}/${name}`);

async function problemsOf(text) {
  const variables = [...text.matchAll(/\$\{env:(\w+)\}/g)].map(([, name]) => [name, 'example']);
  try {
    planConfig(
      await loadConfig({ locations: [`yaml:${text}`], sets: [], env: Object.fromEntries(variables) }),
      registry,
    );
    return [];
  } catch (error) {
    return error.message.split('\n');
  }
}

test.each(filesIn('examples', '.yaml'))('%s is valid', async (path) => {
  expect(await problemsOf(read(path))).toEqual([]);
});

const SNIPPETS = ['README.md', ...filesIn('docs', '.md')].flatMap((path) =>
  [...read(path).matchAll(/^```yaml\n(.*?)^```/gms)].map(([, text], index) => [`${path}, config ${index + 1},`, text]),
);

/** A page shows the parts that it is about, so a part may be missing; but what is there must be right. */
const ONLY_LEFT_OUT = /needs at least one pipeline|is not among the \w+s|is not enabled/;

test.each(SNIPPETS)('%s is valid as far as it goes', async (_name, text) => {
  expect((await problemsOf(text)).filter((problem) => !ONLY_LEFT_OUT.test(problem))).toEqual([]);
});
