// Where the gateway's own log and metrics go. A reload prepares a change, and then commits or discards it.
import { isDeepStrictEqual } from 'node:util';
import { StartError } from '../../base/errors.ts';
import { describeFileError } from '../../base/file-error.ts';
import { Logger, type LogLine } from '../../base/telemetry/log.ts';
import { type LogOutput, openLogOutput } from '../../base/telemetry/log-output.ts';
import type { Sample } from '../../base/telemetry/metrics.ts';
import type { TelemetryConfig } from '../plan/telemetry-config.ts';
import { type StopReader, startReaders } from './metric-readers.ts';

function openLog({ logs }: TelemetryConfig): LogOutput {
  try {
    return openLogOutput(logs);
  } catch (error) {
    const { path } = error as NodeJS.ErrnoException;
    throw new StartError(`service::telemetry::logs: cannot write ${path}: ${describeFileError(error)}`);
  }
}

export class OwnTelemetry {
  readonly log: Logger;
  readonly #samples: () => Promise<Sample[]>;
  #config: TelemetryConfig;
  #output: LogOutput;
  #prepared: { config: TelemetryConfig; output: LogOutput } | undefined;
  #readers: { readonly settings: unknown; readonly stop: StopReader } | undefined;

  /** Throws a StartError. */
  constructor(config: TelemetryConfig, samples: () => Promise<Sample[]>) {
    this.#config = config;
    this.#samples = samples;
    this.#output = openLog(config);
    this.log = new Logger(config.logs, (line) => this.write(line));
  }

  write(line: LogLine): void {
    this.#output.write(line);
  }

  start(): Promise<void> {
    return this.#useReaders(this.#config);
  }

  async prepare(config: TelemetryConfig): Promise<void> {
    this.#prepared = { config, output: openLog(config) };
    await this.#useReaders(config);
  }

  commit(): void {
    if (!this.#prepared) return;
    this.#output.close();
    ({ config: this.#config, output: this.#output } = this.#prepared);
    this.#prepared = undefined;
    this.log.configure(this.#config.logs);
  }

  async discard(): Promise<void> {
    this.#prepared?.output.close();
    this.#prepared = undefined;
    await this.#useReaders(this.#config);
  }

  async stop(): Promise<void> {
    const readers = this.#readers;
    this.#readers = undefined;
    await readers?.stop();
  }

  /** The old readers stop before the new ones start, since the new ones usually want the same port. */
  async #useReaders(config: TelemetryConfig): Promise<void> {
    const settings = [config.metrics, config.resource];
    if (isDeepStrictEqual(settings, this.#readers?.settings)) return;
    await this.stop();
    this.#readers = { settings, stop: await startReaders(config, this.#samples, this.log) };
  }
}
