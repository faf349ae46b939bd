import { collectGarbage, discarded } from '../../../base/addon/garbage.ts';
import type { CreateReceiver, ReceiverContext } from '../../../contract/runtime.ts';
import { partsOf } from '../../../formats/encodings/parts.ts';
import { TRUNCATED } from '../../../formats/framing/framer.ts';
import { afterByteOrderMark } from '../../../formats/text/utf8.ts';
import type { AckHandle } from '../../../otlp/ack-handle.ts';
import { type Batch, type Consumer, NO_METADATA } from '../../../otlp/batch.ts';
import { fromJson } from '../../../otlp/json/read.ts';
import { JsonError } from '../../../otlp/json/scanner.ts';
import { OPEN_OBJECT } from '../../../otlp/json/tokens.ts';
import { SIGNALS, type Signal } from '../../../otlp/signal.ts';
import { validate } from '../../../otlp/validate.ts';
import { METRIC } from '../../../otlp/view/fields.ts';
import type { ValueMap } from '../../../otlp/view/value.ts';
import { View } from '../../../otlp/view/view.ts';
import { WireError } from '../../../otlp/wire.ts';
import { positionAttributes } from '../shared/files/attributes.ts';
import type { FileAttributes, FileSink } from '../shared/files/reader.ts';
import { Tailer } from '../shared/files/tailer.ts';
import { receiverCounter } from '../shared/lines.ts';
import { withOperators } from '../shared/operators.ts';
import { Backlog, type SendPart } from './backlog.ts';
import type { Config } from './definition.ts';

const INDENTED = "it opens indented JSON; to read that, set multiline: {line_start_pattern: '^\\{'}";
const LONG_LINE_BYTES = 4 * 1024 * 1024;

function setAll(map: ValueMap, attributes: FileAttributes): void {
  for (const [key, value] of Object.entries(attributes)) map.set(key, value);
}

/**
 * Adds the file's attributes to each record. A metric gets them as metadata, because attributes on its points would
 * change their series.
 */
function withAttributes(batch: Batch, attributes: FileAttributes, resource: FileAttributes): Batch {
  const view = new View(batch);
  if (Object.keys(resource).length > 0) view.each('resource', (message) => setAll(message.attributes, resource));
  if (Object.keys(attributes).length > 0)
    view.each('record', (record) =>
      setAll(batch.signal === 'metrics' ? (record.get(METRIC.metadata) as ValueMap) : record.attributes, attributes),
    );
  return view.toBatch();
}

/** Finds the line's signal and reads its request. Read as any other signal, a request comes out empty. */
function requestOf(json: Buffer): { signal: Signal; bytes: Buffer } | undefined {
  const named = /resource_?(logs|spans|metrics)/i.exec(json.toString('latin1', 0, 64))?.[1].toLowerCase();
  const first = named === 'spans' ? 'traces' : (named as Signal | undefined);
  let unknown: ReadonlySet<string> | undefined;
  for (const signal of first ? [first] : SIGNALS) {
    const { bytes, unknownNames } = fromJson(signal, json);
    if (bytes.length > 0) return { signal, bytes };
    unknown = unknownNames;
  }
  if (!first && unknown?.size) throw new JsonError('it has no resourceLogs, resourceSpans or resourceMetrics');
  return undefined;
}

/** Logs go to the context's output, which has the operators, and the other signals to `others`. */
function follow(config: Config, context: ReceiverContext, others: Consumer): Tailer {
  const { log } = context;
  const logs = context.output('file');
  const invalidRequests = receiverCounter(context, 'invalid_requests');
  const invalidItems = receiverCounter(context, 'invalid_items');
  const repairedStrings = receiverCounter(context, 'repaired_strings');
  const ofPosition = positionAttributes(config);
  const backlog = new Backlog(context);
  let file: { attributes: FileAttributes; path: string; ack: AckHandle };

  function take(json: Buffer, attributes: FileAttributes): void {
    const request = requestOf(json);
    if (!request || !context.signals.includes(request.signal)) return;
    const { signal } = request;
    const { bytes, items, rejectedItems, reason, ...valid } = validate(signal, request.bytes);
    repairedStrings.value += valid.repairedStrings;
    invalidItems.value += rejectedItems;
    if (rejectedItems > 0)
      log.warn('Invalid records were skipped, and the rest of their line kept', {
        path: file.path,
        items: rejectedItems,
        reason,
      });
    const parts = partsOf(signal, { bytes, items }, 'item', true);
    const send: SendPart = (part, ack) => {
      const batch = withAttributes({ signal, ...part, metadata: NO_METADATA, ack }, attributes, config.resource);
      ack.charge(batch.bytes.length);
      discarded(part.bytes.length + batch.bytes.length);
      (signal === 'logs' ? logs : others).consume(batch);
    };
    if (backlog.isEmpty && json.length <= LONG_LINE_BYTES) for (const part of parts) send(part, file.ack);
    else {
      // The charge makes the files wait until the line is stored.
      file.ack.charge(Math.min(bytes.length, file.ack.roomBytes / 2));
      backlog.add(parts, send, file.ack);
      // Frees this line's garbage before the next long line is read.
      if (bytes.length > LONG_LINE_BYTES) file.ack.onSettled(() => setImmediate(collectGarbage, 'major'));
    }
  }

  const sink: FileSink = {
    open(attributes, path, ack) {
      file = { attributes, path, ack };
    },
    add(bytes, from, to, flags, position) {
      const json = bytes.subarray(afterByteOrderMark(bytes, from, to), to);
      if (json.every((byte) => byte <= 0x20)) return;
      try {
        if (flags & TRUNCATED) throw new JsonError(`it is longer than max_log_size, ${config.max_log_size} bytes`);
        if (json.length === 1 && json[0] === OPEN_OBJECT) throw new JsonError(INDENTED);
        take(json, { ...file.attributes, ...ofPosition?.(position) });
      } catch (error) {
        if (!(error instanceof JsonError || error instanceof WireError)) throw error;
        invalidRequests.value++;
        log.warn('A line is not a whole OTLP/JSON request, and is skipped', {
          path: file.path,
          offset: position.recordOffset,
          reason: error.message,
        });
      }
    },
    flush() {},
  };
  return new Tailer(config, sink, context);
}

export const create: CreateReceiver<Config> = (config, context) =>
  withOperators<Config>((rest, wrapped) => follow(rest, wrapped, context.output('file')))(config, context);
