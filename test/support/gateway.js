// Runs the real command. Everything here is cleaned up when the test that made it ends.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { until } from './wait.js';

export const BIN = fileURLToPath(new URL('../../dist/src/cli/bin.cjs', import.meta.url));
export const ANY_PORT = '127.0.0.1:0';
export const OTLP = { protocols: { grpc: { endpoint: ANY_PORT }, http: { endpoint: ANY_PORT } } };
export const STORAGE = { file_storage: { directory: 'data', create_directory: true } };
export const QUICK_RETRY = { initial_interval: '50ms', max_interval: '200ms' };

const TEST_SETTINGS = `yaml:${JSON.stringify({
  service: {
    sharding: { workers: 2 },
    telemetry: {
      logs: { encoding: 'json' },
      metrics: { readers: [{ pull: { exporter: { prometheus: { host: '127.0.0.1', port: 0 } } } }] },
    },
  },
})}`;

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'sluice-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

export function launch(command, args, { cwd, env } = {}) {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  const run = { child, stdout: '', stderr: '', exited: once(child, 'close').then(([code, signal]) => code ?? signal) };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      run[name] += text;
    });
  }
  onTestFinished(() => child.kill('SIGKILL') && run.exited);
  return run;
}

/** Runs `sluice ...args` to its end. */
export async function sluice(args, options) {
  const run = launch(process.execPath, [BIN, ...args], options);
  return { code: await run.exited, stdout: run.stdout, stderr: run.stderr };
}

/** A config whose pipelines all run from every receiver through every processor to every exporter. */
export function simpleConfig({
  receivers = { otlp: OTLP },
  processors = {},
  exporters,
  extensions = {},
  signals = ['logs', 'traces', 'metrics'],
  service,
}) {
  const pipeline = () => ({
    receivers: Object.keys(receivers),
    processors: Object.keys(processors),
    exporters: Object.keys(exporters),
  });
  const pipelines = Object.fromEntries(signals.map((signal) => [signal, pipeline()]));
  return {
    receivers,
    processors,
    exporters,
    extensions,
    service: { extensions: Object.keys(extensions), pipelines, ...service },
  };
}

/** In Prometheus's text, the sum of the series with this name and these labels. */
export function sumOf(text, name, labels = {}) {
  const wanted = Object.entries(labels).map(([key, value]) => `${key}="${value}"`);
  return text
    .split('\n')
    .filter((line) => line.split(/[{ ]/)[0] === name && wanted.every((pair) => line.includes(pair)))
    .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

class Gateway {
  constructor(run, folder, restart) {
    this.run = run;
    this.folder = folder;
    /** Starts it again in the same folder, with the same or another config. */
    this.restart = restart;
  }

  /** The lines of its log so far. */
  get logs() {
    return this.run.stderr
      .split('\n')
      .slice(0, -1)
      .filter((line) => line.startsWith('{'))
      .map((line) => JSON.parse(line));
  }

  logged(pattern) {
    return until(
      () => this.logs.find((line) => pattern.test(JSON.stringify(line))),
      () => `${pattern} in\n${this.run.stderr}`,
    );
  }

  /** `transport` is http, grpc, tcp or udp. */
  address(transport, receiver) {
    return this.logs.findLast(
      (line) => line.msg === 'Listening' && line.transport === transport && (receiver ?? line.id) === line.id,
    ).address;
  }

  port(transport, receiver) {
    return Number(this.address(transport, receiver).split(':').at(-1));
  }

  async scrape() {
    const { address } = this.logs.findLast((line) => line.msg === 'Serving metrics');
    return (await fetch(`http://${address}/metrics`)).text();
  }

  /** The sum of the series with this name and these labels. */
  async metric(name, labels = {}) {
    return sumOf(await this.scrape(), name, labels);
  }

  /** The most memory that the process has had resident, in MiB. */
  get peakMib() {
    return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${this.run.child.pid}/status`, 'utf8'))[1]) / 1024;
  }

  /** Resolves with the exit code. */
  stop(signal = 'SIGTERM') {
    this.run.child.kill(signal);
    return this.run.exited;
  }

  kill() {
    return this.stop('SIGKILL');
  }
}

/** `config` is an object or YAML text. It runs in `folder`, with two shards unless it says otherwise. */
export async function startGateway(config, options = {}) {
  const { folder = scratchFolder(), env, args = [], bin = BIN, openFiles } = options;
  writeFileSync(join(folder, 'config.yaml'), typeof config === 'string' ? config : stringify(config));
  const limit = openFiles ? ['sh', '-c', `ulimit -n ${openFiles} && exec "$@"`, 'sh'] : [];
  const [command, ...words] = [...limit, process.execPath, bin, '--config', TEST_SETTINGS, '--config', 'config.yaml'];
  const run = launch(command, [...words, ...args], { cwd: folder, env });
  const isOver = () => run.child.exitCode !== null || run.child.signalCode !== null;
  await until(
    () => run.stderr.includes('Sluice is ready') || isOver(),
    () => `the gateway to start:\n${run.stderr}`,
  );
  if (isOver()) throw new Error(`the gateway exited with ${await run.exited}:\n${run.stderr}`);
  return new Gateway(run, folder, (next = config, more = {}) => startGateway(next, { ...options, folder, ...more }));
}
