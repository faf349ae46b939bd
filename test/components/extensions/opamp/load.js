// Holds many opamp-go agents on one gateway, and reports its memory. Usage: npm run load:opamp -- [agents] [seconds]
import { spawn } from 'node:child_process';
import { cpus } from 'node:os';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { until } from '../../../support/wait.js';
import { offer, reports, startPeer } from './peer.js';

const [count = 5000, seconds = 65] = process.argv.slice(2).map(Number);
if (!(Number.isInteger(count) && count > 0 && seconds >= 0)) throw new Error('usage: load.js [agents] [seconds]');
const BIN = fileURLToPath(new URL('../../../../dist/src/cli/bin.cjs', import.meta.url));
const [HERE, token, LIMIT_MS] = ['127.0.0.1:0', 'Secret-Key load', 180_000];
const stops = [];
const onEnd = (stop) => stops.push(stop);

/** Resolves with the addresses of its relay and its metrics. */
async function startGateway(server) {
  const config = {
    extensions: {
      opampgateway: {
        server: { endpoint: `ws://${server}/v1/opamp`, headers: { authorization: token } },
        listener: { endpoint: HERE, max_agents: count },
      },
    },
    receivers: { otlp: { protocols: { grpc: { endpoint: HERE } } } },
    exporters: { nop: {} },
    service: {
      extensions: ['opampgateway'],
      pipelines: { logs: { receivers: ['otlp'], exporters: ['nop'] } },
      sharding: { workers: 1 },
      telemetry: {
        logs: { encoding: 'json' },
        metrics: { readers: [{ pull: { exporter: { prometheus: { host: '127.0.0.1', port: 0 } } } }] },
      },
    },
  };
  const args = [BIN, '--config', `yaml:${JSON.stringify(config)}`];
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'ignore', 'pipe'] });
  onEnd(() => child.kill('SIGKILL'));
  const lines = [];
  createInterface(child.stderr).on('line', (line) =>
    line[0] === '{' ? lines.push(JSON.parse(line)) : console.error(line),
  );
  const addressIn = async (text) => (await until(() => lines.find(({ msg }) => msg === text))).address;
  await addressIn('Sluice is ready');
  return Promise.all(['Relaying OpAMP', 'Serving metrics'].map(addressIn));
}

try {
  const server = await startPeer({ listen: HERE, token }, onEnd);
  const [relay, metrics] = await startGateway(server.address);
  await until(() => server.of('connected').length === 3);

  const rows = {};
  async function measure(stage, agents) {
    const text = await (await fetch(`http://${metrics}/metrics`)).text();
    const read = (series) => Number(new RegExp(`^${series}\\S* (\\S+)$`, 'm').exec(text)[1]);
    const held = read('sluice_opampgateway_connections\\S*downstream');
    if (held !== agents) throw new Error(`${stage}: ${held} agents are connected, not ${agents}`);
    const mib = (series) => Math.round(read(series) / 2 ** 20);
    rows[stage] = {
      agents,
      'RSS, MiB': mib('otelcol_process_memory_rss'),
      'main heap, MiB': mib('sluice_thread_heap_bytes\\S*main'),
    };
  }
  const uidsOf = (passes) =>
    new Set(
      server
        .messages()
        .filter(passes)
        .map(({ instanceUid }) => instanceUid),
    );
  const untilAll = (what, passes) =>
    until(
      () => uidsOf(passes).size === count,
      () => `${what}; ${uidsOf(passes).size} of ${count} have`,
      LIMIT_MS,
    );

  await measure('idle', 0);
  const agents = await startPeer({ url: `ws://${relay}/v1/opamp`, token, count }, onEnd);
  await untilAll('every agent to report', ({ effectiveConfig }) => effectiveConfig);
  await measure('all have reported', count);
  const config = offer('load', { '': '# filler config\n'.repeat(256) });
  for (const instanceUid of uidsOf(() => true)) server.send({ instanceUid, ...config });
  await untilAll('every agent to apply its config', reports('load', 'APPLIED'));
  await measure('all have taken a config', count);
  await sleep(seconds * 1000);
  await measure(`${seconds} s later`, count);

  console.log(`${cpus()[0].model}, ${cpus().length} CPUs, Node ${process.version}`);
  console.table(rows);
  const spread = new Map();
  for (const { connection } of server.of('asked')) spread.set(connection, (spread.get(connection) ?? 0) + 1);
  console.log(`Agents on each upstream connection: ${[...spread.values()].join(', ')}`);
  console.log(`Reconnections: ${agents.of('connected').length - count}; failed tries: ${agents.of('refused').length}`);
} finally {
  await Promise.all(stops.map((stop) => stop()));
}
