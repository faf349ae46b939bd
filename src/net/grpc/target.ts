// Parses a gRPC endpoint: `host:port`, or one with a scheme such as `dns:///` or `unix:`.
import { parseEndpoint } from '../../base/endpoint.ts';

export type GrpcTarget =
  | { readonly path: string }
  | {
      readonly host: string;
      readonly port: number;
      /** `https://` forces TLS. `http://` does not turn it off. */
      readonly forcesTls: boolean;
      /** From `dns://server/name`. */
      readonly dnsServer: string | undefined;
    };

export function parseGrpcTarget(endpoint: string): GrpcTarget {
  const unix = /^unix:(?:\/\/)?(.+)$/.exec(endpoint);
  if (unix && !/^\d+$/.test(unix[1])) return { path: unix[1] };
  const [, scheme, dnsServer, address] = /^(?:(https?):\/\/|passthrough:\/\/\/|dns:\/\/([^/]*)\/)?(.*?)\/?$/s.exec(
    endpoint,
  ) as RegExpExecArray;
  const { host, port } = parseEndpoint(address);
  return { host: host || 'localhost', port, forcesTls: scheme === 'https', dnsServer: dnsServer || undefined };
}
