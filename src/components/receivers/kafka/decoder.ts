// Turns one Kafka message into batches.

import { encodingFor } from '../../../clients/kafka/encodings.ts';
import { SIGNAL_HEADER, type TopicPartition } from '../../../clients/kafka/names.ts';
import type { StoredMessage } from '../../../clients/kafka/records.ts';
import type { ReceiverContext } from '../../../contract/runtime.ts';
import { checkSupportsSignal, type Reader } from '../../../formats/encodings/encoding.ts';
import { partsOf } from '../../../formats/encodings/parts.ts';
import { groupsOf } from '../../../formats/encodings/records.ts';
import type { Metadata } from '../../../otlp/batch.ts';
import type { Signal } from '../../../otlp/signal.ts';
import type { Part } from '../../../otlp/split.ts';
import type { Config } from './definition.ts';

export interface DecodedMessage {
  readonly signal: Signal;
  readonly metadata: Metadata;
  readonly parts: readonly Part[];
  /** Why some or all of the message could not be decoded. */
  readonly failure: string | undefined;
}

const MAX_ITEMS = 8192;

export const undecodable = (signals: readonly Signal[], failure: string): DecodedMessage => ({
  signal: signals[0] ?? 'logs',
  metadata: {},
  parts: [],
  failure,
});

const headerOf = ({ headers }: StoredMessage, name: string): string | undefined =>
  headers.find((header) => header[0] === name)?.[1].toString();

function metadataOf({ topic, partition }: TopicPartition, { headers, offset }: StoredMessage): Metadata {
  const metadata: Record<string, string> = Object.create(null);
  for (const [name, value] of headers) metadata[name.toLowerCase()] ??= value.toString();
  metadata['kafka.topic'] = topic;
  metadata['kafka.partition'] = String(partition);
  metadata['kafka.offset'] = String(offset);
  return metadata;
}

export class MessageDecoder {
  readonly #readers = new Map<Signal, Reader>();
  readonly #extracted: readonly string[];
  readonly #usesSignalHeader: boolean;
  #parts: Part[] = [];
  #failure: string | undefined;
  #decodedBytes = 0;

  constructor(config: Config, context: ReceiverContext) {
    this.#extracted = config.header_extraction.extract_headers ? config.header_extraction.headers : [];
    this.#usesSignalHeader = config.signal_header;
    const limit = config.max_decompress_batch_bytes;
    const sink = {
      repaired: context.metrics.counter('sluice_receiver_repaired_strings', { receiver: context.id }),
      batch: (bytes: Buffer, items: number) => {
        this.#decodedBytes += bytes.length;
        if (this.#decodedBytes <= limit) this.#parts.push({ bytes, items });
        else [this.#parts, this.#failure] = [[], `it decodes to more than max_decompress_batch_bytes, ${limit}`];
      },
      invalid: (reason: string) => {
        this.#failure ??= reason;
      },
    };
    for (const signal of context.signals) {
      const name = config[signal].encoding;
      const encoding = checkSupportsSignal(encodingFor(name, context), name, signal);
      this.#readers.set(
        signal,
        encoding.reader({ signal, sink, maxLineBytes: limit, maxValueBytes: limit, maxItems: MAX_ITEMS }),
      );
    }
  }

  /** `signals` are the signals whose config includes the message's topic. */
  decode(source: TopicPartition, signals: readonly Signal[], message: StoredMessage): DecodedMessage {
    const named = this.#usesSignalHeader ? headerOf(message, SIGNAL_HEADER) : undefined;
    const [signal, other] = signals.filter((each) => (named ?? each) === each);
    if (!signal) return undecodable(signals, 'no pipeline reads its signal from this topic');
    if (other)
      return undecodable(signals, `it may hold ${signals.join(' or ')}, and no ${SIGNAL_HEADER} header tells which`);
    [this.#parts, this.#failure, this.#decodedBytes] = [[], undefined, 0];
    const reader = this.#readers.get(signal) as Reader;
    reader.write(message.value);
    reader.end();
    const parts =
      this.#extracted.length > 0
        ? this.#parts.flatMap((part) =>
            [...partsOf(signal, part, 'resource')].map((each) => this.#withHeaders(signal, each, message)),
          )
        : this.#parts;
    this.#parts = [];
    return { signal, metadata: metadataOf(source, message), parts, failure: this.#failure };
  }

  #withHeaders(signal: Signal, { bytes, items }: Part, message: StoredMessage): Part {
    const groups = groupsOf(signal, bytes);
    for (const name of this.#extracted) {
      const value = headerOf(message, name);
      if (value !== undefined)
        for (const { resource } of groups) resource.attributes.set(`kafka.header.${name}`, value);
    }
    return { bytes: groups[0].parent?.encode() ?? bytes, items };
  }
}
