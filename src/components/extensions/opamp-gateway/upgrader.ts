// Upgrades an agent's HTTP request to a WebSocket. The OpAMP server is asked first, so that a refusal is an ordinary
// HTTP response.
import { createHash } from 'node:crypto';
import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { WebSocketServer } from 'ws';
import type { Context } from '../../../contract/runtime.ts';
import { type AuthDecision, type Authenticate, addressOf } from './authentication.ts';
import type { Config } from './definition.ts';
import type { RelayMetrics } from './metrics.ts';
import type { Relay } from './relay.ts';
import type { Upstream, UpstreamAgent } from './upstream.ts';

const HEADER_LINE = /^[\w!#$%&'*+.^`|~-]+: [\t\x20-\x7e]*$/;

interface UpgraderOptions {
  readonly config: Config;
  readonly context: Context;
  readonly metrics: RelayMetrics;
  readonly relay: Relay;
  readonly pool: readonly Upstream[];
  readonly authenticate: Authenticate;
}

const unavailable = (reason: string): AuthDecision => ({
  refusal: { status: 503, reason },
  headers: { 'retry-after': '1' },
});

/** Formats a decision's headers, and leaves out any that is not a valid header line. */
const headerLines = ({ headers = {} }: AuthDecision): string[] =>
  Object.entries(headers)
    .flatMap(([name, value]) => (typeof value === 'string' ? `${name}: ${value}` : []))
    .filter((line) => HEADER_LINE.test(line));

export class Upgrader {
  readonly #options: UpgraderOptions;
  readonly #sockets: WebSocketServer;
  readonly #decisions = new WeakMap<IncomingMessage, AuthDecision>();

  constructor(options: UpgraderOptions) {
    this.#options = options;
    const maxPayload = options.config.listener.max_message_size;
    this.#sockets = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload });
    this.#sockets.on('headers', (lines, request) => lines.push(...headerLines(this.#decisions.get(request) ?? {})));
  }

  async admit(request: IncomingMessage, rawSocket: Duplex, head: Buffer): Promise<void> {
    const { config, relay, pool } = this.#options;
    rawSocket.on('error', () => {});
    if (pool.reduce((sum, { agents }) => sum + agents.size, 0) >= config.listener.max_agents)
      return this.#refuse(request, rawSocket, unavailable('the gateway has max_agents already'));
    const [upstream] = pool.filter(({ hasRoom }) => hasRoom).sort((a, b) => a.agents.size - b.agents.size);
    if (!upstream) return this.#refuse(request, rawSocket, unavailable('the OpAMP server is out of reach'));

    const decision = await this.#ask(request, upstream);
    if (decision.refusal) return this.#refuse(request, rawSocket, decision);
    this.#decisions.set(request, decision);
    const accepted = { rawSocket, upstream, address: addressOf(request), credential: this.#credentialOf(request) };
    this.#sockets.handleUpgrade(request, rawSocket, head, (socket) => relay.add({ ...accepted, socket }));
  }

  /**
   * Asks the server about an agent. While it waits, the agent counts towards the upstream connection's load, so that a
   * burst of new agents is spread over the pool too.
   */
  async #ask(request: IncomingMessage, upstream: Upstream): Promise<AuthDecision> {
    const { config, context, authenticate } = this.#options;
    const { authentication, authentication_timeout } = config.server;
    let decide = (_: AuthDecision): void => {};
    const cutShort = new Promise<AuthDecision>((resolve) => {
      decide = resolve;
    });
    const agent: UpstreamAgent = {
      setPaused() {},
      upstreamLost: () => decide(unavailable('the OpAMP server was lost')),
    };
    const advice = authentication === 'handshake' ? '' : '; if it never does, set server::authentication to handshake';
    const timer = context.clock.after(authentication_timeout, () =>
      decide({
        refusal: { status: 504, reason: `the OpAMP server did not say whether to accept this agent${advice}` },
      }),
    );
    const finished = new AbortController();
    upstream.agents.add(agent);
    try {
      const decision = await Promise.race([authenticate(request, upstream, finished.signal), cutShort]);
      return decision.refusal || upstream.isOpen ? decision : unavailable('the OpAMP server was lost');
    } finally {
      upstream.agents.delete(agent);
      timer.cancel();
      finished.abort();
    }
  }

  #credentialOf({ headersDistinct, socket }: IncomingMessage): string {
    // Only the certificate's subject is used, so that a renewed certificate is the same credential.
    const subject = socket instanceof TLSSocket && socket.getPeerX509Certificate()?.subject;
    const headers = this.#options.config.listener.credential_headers.map((name) => headersDistinct[name]);
    return createHash('sha256')
      .update(JSON.stringify([subject, headers]))
      .digest('base64');
  }

  #refuse(request: IncomingMessage, rawSocket: Duplex, decision: AuthDecision): void {
    const { status, reason } = decision.refusal as NonNullable<AuthDecision['refusal']>;
    this.#options.metrics.refused(status < 500 ? 'unauthenticated' : 'unavailable');
    this.#options.context.log.warn('An agent is refused', { client: addressOf(request), status, reason });
    const head = [
      `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}`,
      'connection: close',
      'content-type: text/plain; charset=utf-8',
      `content-length: ${Buffer.byteLength(reason) + 1}`,
      ...headerLines(decision),
    ];
    rawSocket.end(`${head.join('\r\n')}\r\n\r\n${reason}\n`, () => rawSocket.destroy());
  }
}
