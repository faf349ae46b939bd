// The flags of `sluice load`. The rest of the command is imported only when it runs.
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { LoadFlags } from './command.ts';

const between =
  (min: number, max: number) =>
  (text: string): number => {
    if (!/^\d+$/.test(text) || Number(text) < min || Number(text) > max)
      throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
    return Number(text);
  };

const TARGETS = `
Targets:
  http://HOST:PORT, https://     OTLP/HTTP
  grpc://HOST:PORT, grpcs://     OTLP/gRPC
  syslog://HOST:PORT             RFC 5424 lines over TCP; also syslog+tls:// and syslog+udp://
  tcp://HOST:PORT                plain lines; also tls:// and udp://

It exits with 1 if any record was refused or failed. Nothing is sent twice.`;

export function addLoadCommand(command: Command): void {
  command
    .argument('[target]', 'where to send', 'http://localhost:4318')
    .option('--rate <records>', 'records a second; 0 for as many as are taken', between(0, 1e9), 10_000)
    .option('--duration <time>', 'how long to send', '10s')
    .option(
      '--batch <records>',
      'records in a request or write (default: 512, or a tenth of the rate)',
      between(1, 50_000),
    )
    .option('--connections <count>', 'each has one request in flight', between(1, 10_000), 4)
    .addOption(new Option('--signal <signal>', 'for OTLP (default: logs)').choices(['logs', 'traces', 'metrics']))
    .addOption(new Option('--encoding <encoding>', 'for OTLP/HTTP (default: proto)').choices(['proto', 'json']))
    .addOption(new Option('--compression <codec>', 'for OTLP (default: none)').choices(['none', 'gzip']))
    .option('--header <name=value>', 'for OTLP; may be repeated', (one, all: string[] = []) => [...all, one])
    .option('--ca <file>', "the authority of the gateway's certificate")
    .option('--cert <file>', 'a client certificate')
    .option('--key <file>', "the client certificate's key")
    .option('--json', 'print the result as JSON')
    .addHelpText('after', TARGETS)
    .action(async (target: string, flags: LoadFlags) => (await import('./command.ts')).load(target, flags));
}
