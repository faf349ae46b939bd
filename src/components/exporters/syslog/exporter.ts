// Encodes log records as syslog messages, and sends them as datagrams or as frames on a stream.

import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { ExportRequest } from '../../../contract/export-request.ts';
import { DELIVERED } from '../../../contract/outcome.ts';
import type { CreateExporter } from '../../../contract/runtime.ts';
import { SyslogEncoder } from '../../../formats/syslog/encode.ts';
import { wholeCharactersEnd } from '../../../formats/text/utf8.ts';
import { clientTlsOptions } from '../../../net/tls/options.ts';
import { REQUEST_TYPE } from '../../../otlp/schema.ts';
import { Message } from '../../../otlp/view/message.ts';
import { DatagramSender } from './datagram-sender.ts';
import type { Config } from './definition.ts';
import { StreamSender } from './stream-sender.ts';

const MAX_DATAGRAM_BYTES = 65_507;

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

  function messagesOf(request: ExportRequest): string[] {
    const now = context.clock.now();
    const messages: string[] = [];
    for (const bytes of request.plain()) {
      for (const { resource, children: scopes } of new Message(REQUEST_TYPE.logs, undefined, bytes).children)
        for (const scope of scopes)
          for (const record of scope.children) messages.push(encoder.encode(record, resource.attributes, now));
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
      send: (request) => sender.send(messagesOf(request).map(datagramOf), request).then(() => DELIVERED),
      stop: () => sender.stop(),
    };
  }

  const sender = new StreamSender(connector(config, host), context);
  const frameOf = (message: string): string =>
    isCounted ? `${Buffer.byteLength(message)} ${message}` : `${message}\n`;
  return {
    send: (request) =>
      sender.send(Buffer.from(messagesOf(request).map(frameOf).join('')), request).then(() => DELIVERED),
    stop: () => sender.stop(),
  };
};
