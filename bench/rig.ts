// One program between the generator and a fresh sink, in a fresh folder.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Ports } from './configs.ts';
import type { GeneratorCalls } from './generator.ts';
import { HelperProcess } from './helper-process.ts';
import { createTopic, KafkaBroker } from './kafka-broker.ts';
import { Program } from './program.ts';
import type { ProgramName, Scenario } from './scenario.ts';
import type { SinkCalls, SinkKind } from './sink.ts';

const STALLED_MS = 30_000;

export interface Bench {
  readonly generator: HelperProcess<GeneratorCalls>;
  /** Where queues go. It must be on a real disk. */
  readonly folder: string;
}

export interface Rig {
  program: Program;
  readonly sink: HelperProcess<SinkCalls>;
  readonly ports: Ports;
  readonly folder: string;
  /** Waits until the sink has `more` records than before. Returns when the last came; throws on fewer, or more. */
  delivered(more: number): Promise<number>;
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

function sinkKindOf({ hasTenants, traffic }: Scenario, name: ProgramName): SinkKind {
  if (hasTenants) return 'tenants';
  return name === 'rsyslog' ? 'lines' : traffic.protocol === 'grpc' ? 'grpc' : 'http';
}

export async function withRig<T>(
  bench: Bench,
  scenario: Scenario,
  name: ProgramName,
  work: (rig: Rig) => Promise<T>,
): Promise<T> {
  const folder = mkdtempSync(join(bench.folder, 'run-'));
  const sink = new HelperProcess<SinkCalls>('./sink.js');
  let rig: Rig | undefined;
  let broker: KafkaBroker | undefined;
  let expected = 0;

  async function delivered(more: number): Promise<number> {
    expected += more;
    for (const since = Date.now(); ; await sleep(20)) {
      const { records, lastRecordAt } = await sink.call('counted');
      if (records === expected) return lastRecordAt;
      if (records > expected || Date.now() - Math.max(since, lastRecordAt) > STALLED_MS) {
        throw new Error(
          `${name}, ${scenario.name}: the sink counted ${records} records instead of ${expected}\n${rig?.program.output}`,
        );
      }
    }
  }

  try {
    const kind = sinkKindOf(scenario, name);
    const backends = await Promise.all(Array.from({ length: scenario.backends ?? 1 }, () => sink.call('listen', kind)));
    const kafka = scenario.viaKafka ? await freePort() : undefined;
    if (kafka) {
      broker = await KafkaBroker.create({ folder, ports: { PLAINTEXT: kafka, CONTROLLER: await freePort() } });
      await createTopic(kafka, 'otlp_logs');
    }
    const ports = { listen: await freePort(), backends, kafka };
    rig = { program: await Program.start(name, scenario, ports, folder), sink, ports, folder, delivered };
    return await work(rig);
  } finally {
    await rig?.program.stop();
    await broker?.stop();
    sink.end();
    rmSync(folder, { recursive: true, force: true });
  }
}
