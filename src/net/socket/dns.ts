// DNS look-ups, through the system's resolver or a named server.
import type { SrvRecord } from 'node:dns';
import { lookup, Resolver } from 'node:dns/promises';
import { isIP } from 'node:net';
import { hasCode } from '../../base/errors.ts';

/** Gives `ask` a resolver of its own, whose queries are cancelled when `signal` aborts. */
async function withResolver<T>(
  server: string | undefined,
  signal: AbortSignal | undefined,
  ask: (resolver: Resolver) => Promise<T>,
): Promise<T> {
  signal?.throwIfAborted();
  const resolver = new Resolver({ timeout: 1000, tries: 2 });
  if (server) resolver.setServers([server]);
  const cancel = (): void => resolver.cancel();
  signal?.addEventListener('abort', cancel);
  const answer = await ask(resolver).finally(() => signal?.removeEventListener('abort', cancel));
  // What was answered before the abort may be only a part.
  signal?.throwIfAborted();
  return answer;
}

/** A name's SRV targets of the best priority. */
export async function resolveService(name: string, server?: string, signal?: AbortSignal): Promise<SrvRecord[]> {
  const records = await withResolver(server, signal, (resolver) => resolver.resolveSrv(name));
  const targets = records.filter((target) => target.name !== '');
  if (targets.length === 0) throw new Error(`${name} has no SRV target`);
  const best = Math.min(...targets.map((target) => target.priority));
  return targets.filter((target) => target.priority === best);
}

/** A name's A and AAAA addresses, sorted: from the system's resolver, or from `server` (host[:port]) alone. */
export async function resolveHost(host: string, server?: string, signal?: AbortSignal): Promise<string[]> {
  if (isIP(host)) return [host];
  if (!server) return [...new Set((await lookup(host, { all: true })).map((found) => found.address))].sort();
  const answers = await withResolver(server, signal, (resolver) =>
    Promise.allSettled([resolver.resolve4(host), resolver.resolve6(host)]),
  );
  const addresses = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
  const errors = answers.flatMap((answer) => (answer.status === 'rejected' ? [answer.reason as Error] : []));
  // If only one of the two queries failed, the result would look as if some backends had gone.
  const failure = errors.find((error) => addresses.length === 0 || hasCode(error, 'ETIMEOUT', 'ESERVFAIL'));
  if (failure) throw failure;
  return addresses.sort();
}
