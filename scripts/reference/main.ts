// Writes the pages that come from the config schemas. With --check it only fails if they are stale.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageRoot } from '../../src/base/package-root.ts';
import { editorSchema } from './editor-schema.ts';
import { referencePage } from './page.ts';

const FILES = {
  'docs/components.md': referencePage(),
  'docs/sluice.schema.json': `${JSON.stringify(editorSchema(), null, 1)}\n`,
};

for (const [name, text] of Object.entries(FILES)) {
  const path = join(packageRoot, name);
  if (!process.argv.includes('--check')) writeFileSync(path, text);
  else if (readFileSync(path, 'utf8') !== text) {
    console.error(`${name} is stale; run "npm run docs"`);
    process.exitCode = 1;
  }
}
