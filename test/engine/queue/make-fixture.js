// Writes the fixture of the current format version: `node test/engine/queue/make-fixture.js`. A fixture is made once,
// when its version is new, and never again: it stands for the files that users have.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FORMAT_VERSION } from '../../../dist/src/engine/queue/format.js';
import { DOWN, INVALID, Rig } from '../../sim/rig.js';

const batch = { min_size: 0, partition: { metadata_keys: ['x-tenant'] } };
const exporter = { sending_queue: { storage: 'disk', batch } };
const rig = await new Rig({ 'otlp_http/out': exporter }, { segmentBytes: 400 }).start(2);
const send = (tenant, bodies, asGzip) => rig.send(bodies, { metadata: { 'x-tenant': tenant }, asGzip });

rig.answer = ({ bodies: [body] }) =>
  body.startsWith('delivered') ? undefined : body.startsWith('dead') ? INVALID : DOWN;
for (const shard of [0, 1]) await send('acme', [`delivered ${shard}`]);
await send('stuck', ['parked plain']);
await send('stuck', ['parked gzip'], true);
await send('acme', ['dead plain']);
await send('acme', ['dead gzip'], true);
await rig.clock.run(10_000);
// Too briefly to be parked. The third is released out of order, which leaves a range in a checkpoint.
await send('acme', ['queued plain', 'queued größe']);
await send('acme', ['queued gzip 0', 'queued gzip 1'], true);
await send('acme', ['delivered early']);
for (const number of [0, 1, 2]) await send('acme', [`queued last ${number}`]);
await rig.stop();

const root = fileURLToPath(new URL(`../../fixtures/queue-v${FORMAT_VERSION}`, import.meta.url));
mkdirSync(root);
for (const [path, bytes] of rig.disk.files()) {
  if (path.endsWith('/spare')) continue;
  mkdirSync(dirname(root + path), { recursive: true });
  writeFileSync(root + path, bytes);
}
