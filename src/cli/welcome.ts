import { parseEndpoint } from '../base/endpoint.ts';
import type { OpenListener } from '../engine/ingress/listeners.ts';
import { DEFAULT_OUTPUT } from './default-config.ts';

const NAMES: Readonly<Record<string, string>> = {
  'otlp grpc': 'OTLP/gRPC',
  'otlp http': 'OTLP/HTTP',
  'syslog tcp': 'syslog, TCP',
  'syslog udp': 'syslog, UDP',
  'tcp_log tcp': 'raw lines, TCP',
};

const RECORD = '{"resourceLogs":[{"scopeLogs":[{"logRecords":[{"body":{"stringValue":"hello"}}]}]}]}';

/** What a new user sees when the default config has started. */
export function welcome(
  listening: readonly OpenListener[],
  backends: string | undefined,
  page: string | undefined,
): string {
  const addresses = new Map(
    listening.map(({ receiver, spec, listener }) => [`${receiver} ${spec.kind}`, listener.address]),
  );
  const [http, syslog] = [addresses.get('otlp http'), addresses.get('syslog tcp')];
  const syslogAt = syslog ? parseEndpoint(syslog) : undefined;
  return [
    '',
    'Sluice is listening on:',
    ...[...addresses].map(([key, address]) => `  ${(NAMES[key] ?? key).padEnd(16)}${address}`),
    '',
    backends?.trim()
      ? `Data is queued under ./data and balanced over ${backends}.`
      : `Data is written to ${DEFAULT_OUTPUT}. Set SLUICE_BACKENDS=host:4317,... to forward it instead.`,
    ...(page ? [`Watch it at ${page}`] : []),
    '',
    'Try:',
    ...(http ? [`  curl http://${http}/v1/logs -H 'Content-Type: application/json' -d '${RECORD}'`] : []),
    ...(syslogAt ? [`  logger --tcp --server ${syslogAt.host} --port ${syslogAt.port} hello`] : []),
    '',
  ].join('\n');
}
