// Keeps other sites from reading the page through a visitor's browser.
import type { IncomingHttpHeaders } from 'node:http';
import { isIP, isIPv4 } from 'node:net';

export const isLoopback = (host: string): boolean =>
  host.toLowerCase() === 'localhost' || host === '::1' || (isIPv4(host) && host.startsWith('127.'));

/**
 * Returns the reason if a request is forbidden. Another site can point its own host name at this address (DNS
 * rebinding), so only known names pass. An IP address cannot be rebound. Any port is allowed, so that tunnels work.
 */
export function whyForbidden(headers: IncomingHttpHeaders, names: readonly string[]): string | undefined {
  const { host = '', origin } = headers;
  const match = /^(?:\[([^\]]+)\]|([\w.-]+))(?::\d+)?$/.exec(host);
  const name = (match?.[1] ?? match?.[2] ?? '').toLowerCase();
  if (!match || !(name === 'localhost' || isIP(name) || names.includes(name)))
    return 'this host name is not known; add it to allowed_hosts';
  const isOwnOrigin = origin === undefined || origin.replace(/^https?:\/\//, '').toLowerCase() === host.toLowerCase();
  // Following a link is harmless, since the site with the link cannot read the response.
  const isLink = headers['sec-fetch-mode'] === 'navigate' && headers['sec-fetch-dest'] === 'document';
  const isForeign = /^(cross|same)-site$/.test(String(headers['sec-fetch-site'])) && !isLink;
  return isOwnOrigin && !isForeign ? undefined : 'requests from other origins are not taken';
}
