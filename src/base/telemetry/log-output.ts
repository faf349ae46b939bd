// Formats log lines and writes them to stderr, stdout or files.
import { closeSync, openSync, writeSync } from 'node:fs';
import type { Fields, LogLine } from './log.ts';

export interface OutputSettings {
  readonly encoding: 'console' | 'json';
  /** `stderr`, `stdout` or files. */
  readonly output_paths: readonly string[];
  readonly initial_fields: Fields;
}

/** If a stream's reader stops and this much is buffered, further lines are dropped. */
const MAX_UNWRITTEN_BYTES = 8 * 1024 * 1024;

function format(line: LogLine, settings: OutputSettings): string {
  const time = new Date(line.time).toISOString();
  const fields = { ...settings.initial_fields, ...line.fields };
  if (settings.encoding === 'json')
    return `${JSON.stringify({ level: line.level, ts: time, msg: line.message, ...fields })}\n`;
  const details = JSON.stringify(fields);
  return `${time}\t${line.level}\t${line.message}${details === '{}' ? '' : `\t${details}`}\n`;
}

interface Output<T> {
  write(what: T): void;
  close(): void;
}

export type LogOutput = Output<LogLine>;

const ignore = (): void => {};

function openOutput(path: string): Output<string> {
  if (path === 'stderr' || path === 'stdout') {
    // Ignore errors: the gateway must not crash when the stream's reader goes away.
    const stream = process[path].off('error', ignore).on('error', ignore);
    return { write: (text) => stream.writableLength < MAX_UNWRITTEN_BYTES && stream.write(text), close: ignore };
  }
  const fd = openSync(path, 'a', 0o600);
  return {
    write(text) {
      try {
        writeSync(fd, text);
      } catch {
        // The line is lost. The gateway must not crash when the disk is full.
      }
    },
    close: () => closeSync(fd),
  };
}

/** Opens the configured outputs. Only the main thread calls this. */
export function openLogOutput(settings: OutputSettings): LogOutput {
  const outputs: Output<string>[] = [];
  const close = (): void => {
    for (const output of outputs.splice(0)) output.close();
  };
  try {
    for (const path of settings.output_paths) outputs.push(openOutput(path));
  } catch (error) {
    close();
    throw error;
  }
  return {
    write(line) {
      const text = format(line, settings);
      for (const output of outputs) output.write(text);
    },
    close,
  };
}
