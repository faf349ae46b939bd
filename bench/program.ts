// A program under measurement. Its CPU and memory are read from Linux's /proc.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { packageRoot } from '../src/base/package-root.ts';
import { gatewayConfig, haproxyConfig, type Ports, rsyslogConfig } from './configs.ts';
import type { ProgramName, Scenario } from './scenario.ts';

const TICKS_PER_SECOND = 100;
const START_TIMEOUT_MS = 120_000;
const RESET_PEAK = '5';

const peer = (name: string): string => join(packageRoot, '.peers/bin', name);

function commandOf(name: ProgramName): string[] {
  if (name === 'rsyslog') return [peer('rsyslogd'), '-n', '-iNONE', '-f', 'config'];
  if (name === 'haproxy') return [peer('haproxy'), '-db', '-f', 'config'];
  if (name.startsWith('collector')) return [peer('otelcol'), '--config', 'config'];
  const shards = `service.sharding.workers=${name === 'sluice-1-shard' ? 1 : 2}`;
  const nodeFlags = process.env.BENCH_NODE_FLAGS?.split(' ') ?? [];
  return [
    process.execPath,
    ...nodeFlags,
    join(packageRoot, 'dist/src/cli/bin.cjs'),
    '--config',
    'config',
    '--set',
    shards,
  ];
}

export const isInstalled = (name: ProgramName): boolean => existsSync(commandOf(name)[0]);

function cpuSecondsAt(path: string): number {
  const fields = readFileSync(path, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

async function isListening(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

export class Program {
  readonly #child: ChildProcess;
  #output = '';

  private constructor(name: ProgramName, folder: string) {
    const [command, ...args] = commandOf(name);
    // With Go's default, a Collector with a small heap spends much of its time collecting garbage.
    this.#child = spawn(command, args, {
      cwd: folder,
      env: { GOGC: '400', ...process.env },
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    this.#child.stderr?.on('data', (text) => {
      this.#output = (this.#output + text).slice(-4000);
    });
  }

  static async start(name: ProgramName, scenario: Scenario, ports: Ports, folder: string): Promise<Program> {
    const config =
      name === 'rsyslog'
        ? rsyslogConfig(ports)
        : name === 'haproxy'
          ? haproxyConfig(ports)
          : gatewayConfig(scenario, name, ports);
    writeFileSync(join(folder, 'config'), config);
    const program = new Program(name, folder);
    for (const deadline = Date.now() + START_TIMEOUT_MS; !(await isListening(ports.listen)); await sleep(25)) {
      if (program.#child.exitCode === null && Date.now() < deadline) continue;
      await program.stop();
      throw new Error(`${name} did not start:\n${program.output}`);
    }
    return program;
  }

  get output(): string {
    return this.#output;
  }

  /** User and system time: of all threads, and of the first. */
  cpuSeconds(): { all: number; main: number } {
    const { pid } = this.#child;
    return { all: cpuSecondsAt(`/proc/${pid}/stat`), main: cpuSecondsAt(`/proc/${pid}/task/${pid}/stat`) };
  }

  rssMib(which: 'now' | 'peak'): number {
    const status = readFileSync(`/proc/${this.#child.pid}/status`, 'utf8');
    return Number((which === 'now' ? /VmRSS:\s+(\d+)/ : /VmHWM:\s+(\d+)/).exec(status)?.[1]) / 1024;
  }

  /** The peak since the last call. */
  takePeakMib(): number {
    const peak = this.rssMib('peak');
    writeFileSync(`/proc/${this.#child.pid}/clear_refs`, RESET_PEAK);
    return peak;
  }

  descriptors(): number {
    return readdirSync(`/proc/${this.#child.pid}/fd`).length;
  }

  reload(): void {
    this.#child.kill('SIGHUP');
  }

  async stop(): Promise<void> {
    if (this.#child.exitCode !== null || this.#child.signalCode !== null) return;
    // A profile is written only on a clean exit.
    this.#child.kill(process.env.BENCH_NODE_FLAGS ? 'SIGTERM' : 'SIGKILL');
    await once(this.#child, 'exit');
  }
}
