// Builds a line receiver's batcher and framing (see formats/framing) from its config.

import type { Counter } from '../../../base/telemetry/metrics.ts';
import type { ReceiverContext } from '../../../contract/runtime.ts';
import {
  BYTES_FORMAT,
  type Emit,
  RecordBatcher,
  type RecordFormat,
  TEXT_FORMAT,
} from '../../../formats/framing/batcher.ts';
import type { Splitting } from '../../../formats/framing/decoder.ts';
import type { Framing } from '../../../formats/framing/framer.ts';
import { multilineRule } from '../../../formats/framing/multiline.ts';
import { charsetNamed, isNop } from '../../../formats/text/charsets.ts';
import type { AckHandle } from '../../../otlp/ack-handle.ts';
import { type Batch, type Consumer, NO_METADATA } from '../../../otlp/batch.ts';
import { lease, releaseBuffer } from '../../../otlp/lease.ts';
import type { EntryConfig, TextConfig } from './config.ts';

/** How the records of one type of receiver differ from the default. */
export interface RecordOptions {
  readonly type: string;
  readonly format?: RecordFormat;
  readonly framing?: Partial<Framing>;
  readonly skipsEmpty?: boolean;
}

export const scopeOf = (type: string): string => `sluice/receiver/${type}`;

export const receiverCounter = ({ metrics, id }: ReceiverContext, name: string): Counter =>
  metrics.counter(`sluice_receiver_${name}`, { receiver: id });

export function batcherOf(
  config: EntryConfig & TextConfig,
  recordOptions: RecordOptions,
  context: ReceiverContext,
): RecordBatcher {
  return new RecordBatcher({
    format: recordOptions.format ?? (isNop(charsetNamed(config.encoding)) ? BYTES_FORMAT : TEXT_FORMAT),
    scope: scopeOf(recordOptions.type),
    resource: config.resource,
    keepsLeadingSpace: config.preserve_leading_whitespaces,
    keepsTrailingSpace: config.preserve_trailing_whitespaces,
    skipsEmpty: recordOptions.skipsEmpty,
    counters: {
      truncated: receiverCounter(context, 'truncated_records'),
      partial: receiverCounter(context, 'partial_records'),
      repaired: receiverCounter(context, 'repaired_strings'),
    },
  });
}

export function splittingOf(config: TextConfig, maxBytes: number, framing: Partial<Framing> = {}): Splitting {
  const encoding = charsetNamed(config.encoding);
  const lines: Framing = { delimiter: 'lf', counting: 'off', maxBytes, maxCountedBytes: maxBytes, splits: false };
  if (isNop(encoding)) return { encoding, framing: { ...lines, delimiter: 'none', splits: true } };
  const { line_start_pattern: start, line_end_pattern: end, omit_pattern: omits = false } = config.multiline ?? {};
  const source = framing.delimiter === 'none' ? undefined : start || end;
  return {
    encoding,
    framing: { ...lines, ...framing },
    multiline: source ? multilineRule(source, Boolean(start), omits) : undefined,
  };
}

/** A receiver's output. If it is a chain of operators, it can take a batch whose bytes last only for the call. */
type Output = Consumer & { borrow?(batch: Batch): void };

export const emitTo =
  (output: Output, ack: AckHandle): Emit =>
  (bytes, items) => {
    const batch: Batch = { signal: 'logs', bytes, items, metadata: NO_METADATA, ack };
    if (output.borrow) {
      lease(bytes);
      output.borrow(batch);
      releaseBuffer(bytes);
    } else {
      ack.own(bytes);
      output.consume(batch);
    }
  };
