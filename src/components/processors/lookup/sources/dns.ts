import { lookup, Resolver } from 'node:dns/promises';
import { isIP } from 'node:net';
import { hasCode } from '../../../../base/errors.ts';
import type { CreateLookupSource } from '../source.ts';
import type { DnsConfig } from './definitions.ts';

export const create: CreateLookupSource<DnsConfig> = (config) => {
  const server = config.resolver ?? config.server;
  const family = config.record_type === 'A' ? 4 : 6;
  const resolver = new Resolver({ timeout: Math.ceil(config.timeout), tries: 1 });
  if (server) resolver.setServers([server]);

  async function answersFor(key: string): Promise<string[]> {
    if (config.record_type === 'PTR') return isIP(key) ? resolver.reverse(key) : [];
    if (isIP(key)) return isIP(key) === family ? [key] : [];
    if (!/^[\p{L}\p{N}_.-]{1,254}$/u.test(key)) return [];
    // Only the system's resolver knows the hosts file and the search domains.
    if (!server) return (await lookup(key, { all: true, family })).map(({ address }) => address);
    return family === 4 ? resolver.resolve4(key) : resolver.resolve6(key);
  }

  return {
    stop: () => resolver.cancel(),
    async lookup(key) {
      try {
        const answers = await answersFor(key);
        return (config.multiple_results ? answers.join(',') : answers[0]) || undefined;
      } catch (error) {
        if (hasCode(error, 'ENOTFOUND', 'ENODATA', 'EBADNAME')) return undefined;
        throw error;
      }
    },
  };
};
