import { BlockList, isIP, isIPv6 } from 'node:net';

export const familyOf = (ip: string): 'ipv4' | 'ipv6' => (isIPv6(ip) ? 'ipv6' : 'ipv4');

/** Builds a set from IP addresses and CIDR ranges. Throws an Error that names any entry that is neither. */
export function addressRanges(ranges: readonly string[]): BlockList {
  const list = new BlockList();
  for (const range of ranges) {
    const [, ip = '', bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(range) ?? [];
    const most = isIPv6(ip) ? 128 : 32;
    if (!isIP(ip) || Number(bits) > most)
      throw new Error(`must be an IP address or a range such as 10.0.0.0/8, not "${range}"`);
    list.addSubnet(ip, Number(bits ?? most), familyOf(ip));
  }
  return list;
}
