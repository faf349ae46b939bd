// Encodes log records as syslog messages, and sends them as datagrams or as frames on a stream.

import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { EncodingRoom } from '../../../contract/encoding-room.ts';
import type { ExportRequest } from '../../../contract/export-request.ts';
import { DELIVERED, type Outcome } from '../../../contract/outcome.ts';
import type { CreateExporter } from '../../../contract/runtime.ts';
import { itemsIn } from '../../../formats/encodings/records.ts';
import { SyslogEncoder } from '../../../formats/syslog/encode.ts';
import { wholeCharactersEnd } from '../../../formats/text/utf8.ts';
import { clientTlsOptions } from '../../../net/tls/options.ts';
import { leadingItems, recordByRecord, withRestUnsent } from '../shared/limits.ts';
import { DatagramSender } from './datagram-sender.ts';
import type { Config } from './definition.ts';
import { StreamSender } from './stream-sender.ts';

const MAX_DATAGRAM_BYTES = 65_507;
/** Records past this much text in one request are left unsent. */
const MAX_TEXT_LENGTH = 2 * 1024 * 1024;

function connector({ network, endpoint, port, tls }: Config, host: string): () => Socket {
  if (network === 'unix') return () => connect(endpoint);
  if (tls.insecure && !tls.ca_file && !tls.ca_pem) return () => connect(port, host);
  const options = { host, port, ...(!isIP(host) && { servername: host }), ...clientTlsOptions(tls) };
  return () => connectTls(options);
}

export const create: CreateExporter<Config> = (config, context) => {
  const host = config.endpoint.replace(/^\[(.*)\]$/, '$1');
  const isCounted = config.enable_octet_counting;
  const encoder = new SyslogEncoder({ protocol: config.protocol, isCounted });

  const encodingRoom = new EncodingRoom();

  /** Makes the exporter's `send` from a function that frames the messages and one that writes the frames. */
  const sendWith =
    (frame: (messages: string[]) => Buffer[], write: (frames: Buffer[], request: ExportRequest) => Promise<void>) =>
    async (request: ExportRequest): Promise<Outcome> => {
      const part = leadingItems(request, recordByRecord(request));
      if ('kind' in part) return part;
      const messages = messagesOf(part.bytes);
      const count = messages.length;
      await write(encodingRoom.hold(request, frame(messages.splice(0))), request);
      return withRestUnsent(DELIVERED, count, request);
    };

  function messagesOf(bytes: Buffer): string[] {
    const now = context.clock.now();
    const messages: string[] = [];
    let length = 0;
    for (const record of itemsIn('logs', bytes)) {
      const message = encoder.encode(record, record.resource.attributes, now);
      messages.push(message);
      length += message.length;
      if (length > MAX_TEXT_LENGTH) break;
    }
    return messages;
  }

  if (config.network === 'udp') {
    const sender = new DatagramSender(host, config.port, context.clock);
    const truncated = context.metrics.counter('sluice_exporter_truncated_records', { exporter: context.id });
    const datagramOf = (message: string): Buffer => {
      const bytes = Buffer.from(message);
      if (bytes.length <= MAX_DATAGRAM_BYTES) return bytes;
      truncated.value++;
      return bytes.subarray(0, wholeCharactersEnd(bytes, 0, MAX_DATAGRAM_BYTES));
    };
    return {
      encodingRoom,
      send: sendWith(
        (messages) => messages.map(datagramOf),
        (datagrams, request) => sender.send(datagrams, request),
      ),
      stop: () => sender.stop(),
    };
  }

  const sender = new StreamSender(connector(config, host), context);
  const frameOf = (message: string): string =>
    isCounted ? `${Buffer.byteLength(message)} ${message}` : `${message}\n`;
  return {
    encodingRoom,
    send: sendWith(
      (messages) => [Buffer.from(messages.map(frameOf).join(''))],
      ([frames], request) => sender.send(frames, request),
    ),
    stop: () => sender.stop(),
  };
};
