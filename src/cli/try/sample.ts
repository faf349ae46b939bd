// Reads the sample file of `sluice try`, and splits it into requests of one record each.
import { createReadStream } from 'node:fs';
import { messageOf, StartError } from '../../base/errors.ts';
import { decodeText } from '../../config/text.ts';
import { type Batch, NO_METADATA } from '../../otlp/batch.ts';
import { fromJson } from '../../otlp/json/read.ts';
import { JsonError } from '../../otlp/json/scanner.ts';
import type { Signal } from '../../otlp/signal.ts';
import { validate } from '../../otlp/validate.ts';
import { View } from '../../otlp/view/view.ts';
import { WireError } from '../../otlp/wire.ts';

const MAX_SAMPLE_MIB = 8;
const SIGNAL_OF_KEY: Readonly<Record<string, Signal>> = { logs: 'logs', spans: 'traces', metrics: 'metrics' };

export type Request = Pick<Batch, 'signal' | 'bytes' | 'items'>;

export async function readSample(path: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      size += chunk.length;
      if (size > MAX_SAMPLE_MIB * 2 ** 20)
        throw new Error(`it is larger than ${MAX_SAMPLE_MIB} MiB; take some of it with head`);
      chunks.push(chunk);
    }
  } catch (error) {
    throw new StartError(`${path}: ${messageOf(error)}`);
  }
  return Buffer.concat(chunks);
}

export function textOf(path: string, bytes: Buffer): string {
  try {
    return decodeText(bytes);
  } catch (error) {
    throw new StartError(`${path}: ${messageOf(error)}`);
  }
}

/** Undefined for text that does not start as OTLP/JSON does. */
export const signalOfJson = (text: string): Signal | undefined =>
  SIGNAL_OF_KEY[/^\s*\{\s*"resource_?(logs|spans|metrics)"/i.exec(text)?.[1].toLowerCase() ?? ''];

function requestOf(place: string, signal: Signal, json: string): Request {
  try {
    const { bytes, unknownNames } = fromJson(signal, Buffer.from(json));
    const valid = validate(signal, bytes);
    if (valid.rejectedItems > 0) throw new JsonError(valid.reason);
    if (unknownNames.size > 0)
      console.error(`sluice: notice: ${place}: these keys are not in OTLP: ${[...unknownNames].join(', ')}`);
    return { signal, bytes: valid.bytes, items: valid.items };
  } catch (error) {
    if (!(error instanceof JsonError || error instanceof WireError)) throw error;
    throw new StartError(`${place}: not valid OTLP/JSON: ${error.message}`);
  }
}

/** Parses one request, or several that each start a line, as the file exporter writes them. */
export function requestsInJson(path: string, text: string): Request[] {
  let line = 1;
  return text.split(/\n(?=\{\s*"resource_?(?:logs|spans|metrics)")/i).flatMap((json) => {
    const place = `${path}:${line}`;
    line += json.split('\n').length;
    return json.trim() === '' ? [] : requestOf(place, signalOfJson(json) as Signal, json);
  });
}

/** Makes each line the body of a log record, for a pipeline that has no receiver that reads lines. */
export function requestOfLines(path: string, text: string): Request {
  const logRecords = text.split('\n').flatMap((line) => (line.trim() === '' ? [] : { body: { stringValue: line } }));
  return requestOf(path, 'logs', JSON.stringify({ resourceLogs: [{ scopeLogs: [{ logRecords }] }] }));
}

/** A request for each log record, span or metric. */
export function recordsOf(request: Request): Request[] {
  const view = new View({ ...request, metadata: NO_METADATA } as Batch);
  const records: Request[] = [];
  view.each('record', (record) => {
    let part = record;
    while (part.parent) part = part.parent.withOnly([part]);
    records.push({
      signal: request.signal,
      bytes: Buffer.from(part.encode()),
      items: request.signal === 'metrics' ? record.children.length : 1,
    });
  });
  return records;
}
