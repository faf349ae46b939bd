// From an agent's request to its WebSocket. The server is asked first, so a refusal is an ordinary HTTP answer.
import { createHash } from 'node:crypto';
import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { WebSocketServer } from 'ws';
import type { Context } from '../../../contract/runtime.ts';
import { type Authenticate, addressOf, type Verdict } from './authentication.ts';
import type { Config } from './definition.ts';
import type { Meter } from './metrics.ts';
import type { Relay } from './relay.ts';
import type { Rider, Upstream } from './upstream.ts';

const HEADER_LINE = /^[\w!#$%&'*+.^`|~-]+: [\t\x20-\x7e]*$/;

interface Parts {
  readonly config: Config;
  readonly context: Context;
  readonly meter: Meter;
  readonly relay: Relay;
  readonly pool: readonly Upstream[];
  readonly authenticate: Authenticate;
}

const unavailable = (reason: string): Verdict => ({
  refusal: { status: 503, reason },
  headers: { 'retry-after': '1' },
});

/** Those that a header can hold. */
const headerLines = ({ headers = {} }: Verdict): string[] =>
  Object.entries(headers)
    .flatMap(([name, value]) => (typeof value === 'string' ? `${name}: ${value}` : []))
    .filter((line) => HEADER_LINE.test(line));

export class Door {
  readonly #parts: Parts;
  readonly #sockets: WebSocketServer;
  readonly #verdicts = new WeakMap<IncomingMessage, Verdict>();

  constructor(parts: Parts) {
    this.#parts = parts;
    const maxPayload = parts.config.listener.max_message_size;
    this.#sockets = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload });
    this.#sockets.on('headers', (lines, request) => lines.push(...headerLines(this.#verdicts.get(request) ?? {})));
  }

  async admit(request: IncomingMessage, carrier: Duplex, head: Buffer): Promise<void> {
    const { config, relay, pool } = this.#parts;
    carrier.on('error', () => {});
    if (pool.reduce((sum, { riders }) => sum + riders.size, 0) >= config.listener.max_agents)
      return this.#refuse(request, carrier, unavailable('the gateway has max_agents already'));
    const [upstream] = pool.filter(({ hasRoom }) => hasRoom).sort((a, b) => a.riders.size - b.riders.size);
    if (!upstream) return this.#refuse(request, carrier, unavailable('the OpAMP server is out of reach'));

    const verdict = await this.#ask(request, upstream);
    if (verdict.refusal) return this.#refuse(request, carrier, verdict);
    this.#verdicts.set(request, verdict);
    const known = { carrier, upstream, address: addressOf(request), credential: this.#credentialOf(request) };
    this.#sockets.handleUpgrade(request, carrier, head, (socket) => relay.add({ ...known, socket }));
  }

  /** The agent counts as the upstream's meanwhile, so that a burst of them is spread too. */
  async #ask(request: IncomingMessage, upstream: Upstream): Promise<Verdict> {
    const { config, context, authenticate } = this.#parts;
    const { authentication, authentication_timeout } = config.server;
    let decide = (_: Verdict): void => {};
    const cutShort = new Promise<Verdict>((resolve) => {
      decide = resolve;
    });
    const rider: Rider = { setPaused() {}, upstreamLost: () => decide(unavailable('the OpAMP server was lost')) };
    const advice = authentication === 'handshake' ? '' : '; if it never does, set server::authentication to handshake';
    const timer = context.clock.after(authentication_timeout, () =>
      decide({
        refusal: { status: 504, reason: `the OpAMP server did not say whether to accept this agent${advice}` },
      }),
    );
    const over = new AbortController();
    upstream.riders.add(rider);
    try {
      const verdict = await Promise.race([authenticate(request, upstream, over.signal), cutShort]);
      return verdict.refusal || upstream.isOpen ? verdict : unavailable('the OpAMP server was lost');
    } finally {
      upstream.riders.delete(rider);
      timer.cancel();
      over.abort();
    }
  }

  #credentialOf({ headersDistinct, socket }: IncomingMessage): string {
    // The subject, so that a renewed certificate is the same credential.
    const subject = socket instanceof TLSSocket && socket.getPeerX509Certificate()?.subject;
    const headers = this.#parts.config.listener.credential_headers.map((name) => headersDistinct[name]);
    return createHash('sha256')
      .update(JSON.stringify([subject, headers]))
      .digest('base64');
  }

  #refuse(request: IncomingMessage, carrier: Duplex, verdict: Verdict): void {
    const { status, reason } = verdict.refusal as NonNullable<Verdict['refusal']>;
    this.#parts.meter.turnedAway(status < 500 ? 'unauthenticated' : 'unavailable');
    this.#parts.context.log.warn('An agent is refused', { client: addressOf(request), status, reason });
    const head = [
      `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}`,
      'connection: close',
      'content-type: text/plain; charset=utf-8',
      `content-length: ${Buffer.byteLength(reason) + 1}`,
      ...headerLines(verdict),
    ];
    carrier.end(`${head.join('\r\n')}\r\n\r\n${reason}\n`, () => carrier.destroy());
  }
}
