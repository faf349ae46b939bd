// `npm run demo`: a gateway, three backends that fail now and then, and traffic. All of it stays on loopback.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseEndpoint } from '../src/base/endpoint.ts';
import { packageRoot } from '../src/base/package-root.ts';
import { LIVE_PAGE_ENDPOINT } from '../src/components/extensions/live-page/api.ts';
import { Backend } from './backend.ts';
import { sendTraffic } from './traffic.ts';

const CALM_MS = 12_000;
const TROUBLE_MS = 12_000;

async function freePort(wanted = 0): Promise<number> {
  const server = createServer().listen(wanted, '127.0.0.1');
  if (!(await once(server, 'listening').catch(() => false))) return freePort();
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

const say = (text: string): void => console.log(`${new Date().toLocaleTimeString('en-GB')}  ${text}`);

async function makeTrouble(backends: readonly Backend[]): Promise<never> {
  for (let round = 0; ; round++) {
    await sleep(CALM_MS);
    const failing = round % 2 === 1 ? backends : [backends[(round / 2) % backends.length]];
    for (const backend of failing) backend.stop();
    say(
      failing.length === 1
        ? `Backend ${failing[0].address} is down: it is ejected, and the other two take its share.`
        : 'All three backends are down: senders are still answered, and the queue on disk grows.',
    );
    await sleep(TROUBLE_MS);
    await Promise.all(failing.map((backend) => backend.start()));
    say(failing.length === 1 ? 'It is back, and gets its share again.' : 'They are back, and the queue drains.');
  }
}

const folder = mkdtempSync(join(tmpdir(), 'sluice-demo-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
copyFileSync(join(packageRoot, 'demo/config.yaml'), join(folder, 'config.yaml'));
const backends = await Promise.all([0, 1, 2].map(() => new Backend().start()));
const [page, otlp, syslog] = await Promise.all([
  freePort(parseEndpoint(LIVE_PAGE_ENDPOINT).port),
  freePort(),
  freePort(),
]);
const gateway = spawn(
  process.execPath,
  [join(packageRoot, 'dist/src/cli/bin.cjs'), '--config', 'config.yaml', '--watch'],
  {
    cwd: folder,
    stdio: ['ignore', 'inherit', 'inherit'],
    env: {
      ...process.env,
      PAGE: `127.0.0.1:${page}`,
      OTLP: `127.0.0.1:${otlp}`,
      SYSLOG: `127.0.0.1:${syslog}`,
      BACKENDS: JSON.stringify(backends.map(({ address }) => address)),
    },
  },
);
gateway.on('exit', (code) => process.exit(code ?? 1));
process.on('exit', () => gateway.kill());
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => gateway.kill());

const url = `http://127.0.0.1:${page}/`;
const isReady = (): Promise<boolean> =>
  fetch(`${url}api/state`)
    .then(async (response) => ((await response.json()) as { isReady: boolean }).isReady)
    .catch(() => false);
while (!(await isReady())) await sleep(200);

console.log(`
The live page is at ${url}

  Choose a rate on it to tap that edge, or run:  npm start -- tap --endpoint 127.0.0.1:${page} receiver:syslog
  Edit this to see a reload:                     ${join(folder, 'config.yaml')}
  The gateway's log:                             ${join(folder, 'gateway.log')}

Ctrl-C stops everything and removes that folder.
`);
await Promise.all([sendTraffic(otlp, syslog), makeTrouble(backends)]);
