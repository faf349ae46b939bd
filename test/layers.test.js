import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { scratchFolder } from './support/gateway.js';

const CHECK = fileURLToPath(new URL('../scripts/check-imports.mjs', import.meta.url));

function problemsIn(files) {
  const root = scratchFolder();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), text);
  }
  const { status, stderr } = spawnSync(process.execPath, [CHECK, root], { encoding: 'utf8' });
  expect(status).toBe(stderr === '' ? 0 : 1);
  return stderr.split('\n').filter(Boolean);
}

test('the layer check refuses every kind of import that points the wrong way, a new folder, and a circle', () => {
  expect(
    problemsIn({
      'base/a.ts': "import type { B } from '../contract/b.ts';",
      'base/b.ts': "new URL('../engine/d.js', import.meta.url); import { z } from 'sluice';",
      'components/c.ts': "await import('../engine/d.ts');",
      'engine/d.ts': "export { e } from '../formats/e.ts';",
      'formats/e.ts': "createRequire(import.meta.url)('../net/f.js');",
      'net/f.ts': "import type { G } from './g.ts';",
      'net/g.ts': "type F = typeof import('./f.ts');",
      'utils/h.ts': '',
    }),
  ).toEqual([
    'src/base/a.ts may not import src/contract/b.ts',
    'src/base/b.ts may not import src/api.ts',
    'src/base/b.ts may not import src/engine/d.ts',
    'src/components/c.ts may not import src/engine/d.ts',
    'src/engine/d.ts may not import src/formats/e.ts',
    'src/formats/e.ts may not import src/net/f.ts',
    'src/utils is in no layer; see docs/architecture.md',
    'a circle of imports: net/f.ts -> net/g.ts -> net/f.ts',
  ]);
  expect(problemsIn({ 'engine/a.ts': "import { b } from '../net/b.ts';", 'net/b.ts': '' })).toEqual([]);
});
