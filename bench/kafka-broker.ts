// A one-node Apache Kafka on loopback, for the benchmark and the interop tests.
import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Admin } from '@platformatic/kafka';
import { packageRoot } from '../src/base/package-root.ts';

const KAFKA = join(packageRoot, '.peers/bin/kafka');
const CLUSTER_ID = 'c2x1aWNlLXRlc3QtMDAwMQ';

export interface BrokerSettings {
  readonly folder: string;
  /** Ports by listener name, which is also its security protocol. PLAINTEXT and CONTROLLER must be there. */
  readonly ports: Readonly<Record<string, number>>;
  readonly properties?: Readonly<Record<string, string | number>>;
  readonly formatArguments?: readonly string[];
}

export class KafkaBroker {
  readonly #file: string;
  #child: ChildProcess | undefined;

  private constructor(file: string) {
    this.#file = file;
  }

  static async create({ folder, ports, properties, formatArguments = [] }: BrokerSettings): Promise<KafkaBroker> {
    const all = {
      'process.roles': 'broker,controller',
      'node.id': 1,
      'log.dirs': join(folder, 'kafka'),
      listeners: Object.entries(ports).map(([name, port]) => `${name}://127.0.0.1:${port}`),
      'listener.security.protocol.map': Object.keys(ports).map(
        (name) => `${name}:${name === 'CONTROLLER' ? 'PLAINTEXT' : name}`,
      ),
      'controller.listener.names': 'CONTROLLER',
      'controller.quorum.voters': `1@127.0.0.1:${ports.CONTROLLER}`,
      'offsets.topic.replication.factor': 1,
      'offsets.topic.num.partitions': 1,
      'group.initial.rebalance.delay.ms': 0,
      'group.min.session.timeout.ms': 1000,
      'log.cleaner.dedupe.buffer.size': 2 * 1024 * 1024,
      'num.partitions': 4,
      ...properties,
    };
    const file = join(folder, 'kafka.properties');
    writeFileSync(
      file,
      Object.entries(all)
        .map(([key, value]) => `${key}=${value}\n`)
        .join(''),
    );
    await promisify(execFile)(KAFKA, [
      'kafka.tools.StorageTool',
      'format',
      '-t',
      CLUSTER_ID,
      '-c',
      file,
      ...formatArguments,
    ]);
    const broker = new KafkaBroker(file);
    await broker.start();
    return broker;
  }

  start(): Promise<void> {
    const child = spawn(KAFKA, ['kafka.Kafka', this.#file], { stdio: ['ignore', 'ignore', 'pipe'] });
    this.#child = child;
    let output = '';
    return new Promise((resolve, reject) => {
      child.stderr.on('data', (text) => {
        output = output.slice(-4000) + text;
        if (output.includes('Kafka Server started')) resolve();
      });
      child.on('close', () => reject(new Error(`Kafka did not start:\n${output}`)));
    });
  }

  async stop(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    if (this.#child?.kill(signal)) await once(this.#child, 'close');
  }
}

export async function createTopic(
  port: number,
  topic: string,
  partitions = 4,
  settings: Record<string, unknown> = {},
): Promise<void> {
  const admin = new Admin({ clientId: 'test', bootstrapBrokers: [`127.0.0.1:${port}`] });
  const configs = Object.entries(settings).map(([name, value]) => ({ name, value: String(value) }));
  try {
    await admin.createTopics({ topics: [topic], partitions, replicas: 1, configs });
    // The broker hears of it a little after the controller.
    while (!(await admin.listTopics()).includes(topic)) await sleep(20);
  } finally {
    await admin.close();
  }
}
