// The keys of a listener's `proxy_protocol` section.
import { z } from 'zod';
import { addressRanges } from '../../base/address-ranges.ts';
import { optionalSection, parsed, section } from '../fields.ts';

export const proxyProtocol = optionalSection(
  section({
    trusted_peers: z
      .array(parsed((range) => addressRanges([range]) && range))
      .min(1)
      .describe('The addresses or CIDR ranges of the load balancers. They must send a header; no other peer can.'),
  }),
).describe("Takes the client's address from a PROXY protocol header, version 1 or 2, which comes before TLS.");
