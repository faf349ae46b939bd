// The two methods of asking the OpAMP server whether an agent may connect. The gateway checks no credential itself.
import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { formatEndpoint, plainAddress } from '../../../base/endpoint.ts';
import { messageOf } from '../../../base/errors.ts';
import { HttpStatusError } from '../../../clients/opamp/backoff.ts';
import { agentToServer, type CustomMessage, framed } from '../../../clients/opamp/messages.ts';
import { dial, hangUp, type Server } from '../../../clients/opamp/socket.ts';
import type { Upstream } from './upstream.ts';

/** The custom capability that Bindplane defined, and that other servers have adopted. */
export const GATEWAY_CAPABILITY = 'com.bindplane.opamp-gateway';
const MAX_HANDSHAKES = 16;
/** Headers that describe one connection and not the agent, so they are not forwarded. */
const HOP_HEADER =
  /^(host|connection|upgrade|te|expect|keep-alive|transfer-encoding|(content|sec-websocket|proxy)-.*)$/i;

export interface AuthDecision {
  /** Undefined if the agent may connect. */
  readonly refusal?: { readonly status: number; readonly reason: string };
  readonly headers?: Readonly<Record<string, unknown>>;
}

/** Asks the server about one agent. After `signal` aborts, the result must be ignored, and may never come. */
export type Authenticate = (request: IncomingMessage, upstream: Upstream, signal: AbortSignal) => Promise<AuthDecision>;

export const addressOf = ({ socket }: IncomingMessage): string =>
  formatEndpoint(plainAddress(socket.remoteAddress), socket.remotePort ?? 0);

const withoutHopHeaders = <T>(headers: Readonly<Record<string, T>>): Record<string, T> =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !HOP_HEADER.test(name)));

const refused = (status: unknown): AuthDecision['refusal'] => ({
  status: Number.isInteger(status) && Number(status) >= 300 && Number(status) < 600 ? Number(status) : 403,
  reason: 'the OpAMP server did not accept this agent',
});

/** Sends the agent's headers and address in a `connect` message, which a `connectResult` answers. */
export class CustomMessageAuthenticator {
  readonly #waiting = new Map<unknown, (decision: AuthDecision) => void>();

  readonly authenticate: Authenticate = (request, upstream, signal) => {
    // A server written in Go finds a header only under its capitalised name.
    const headers = Object.entries(request.headersDistinct).map(([name, values]) => [
      name.replace(/(?<=^|-)[a-z]/g, (letter) => letter.toUpperCase()),
      values,
    ]);
    const id = randomUUID();
    const connect = { request_uid: id, remote_address: addressOf(request), headers: Object.fromEntries(headers) };
    const data = Buffer.from(JSON.stringify(connect));
    upstream.send(
      framed(agentToServer.encode({ customMessage: { capability: GATEWAY_CAPABILITY, type: 'connect', data } })),
    );
    signal.addEventListener('abort', () => this.#waiting.delete(id));
    return new Promise((resolve) => this.#waiting.set(id, resolve));
  };

  /** Handles the server's answer to a `connect` message. Throws if it is not a JSON object. */
  receive({ type, data }: CustomMessage): void {
    if (type !== 'connectResult') return;
    const { request_uid: id, accept, http_status_code: status, response_headers } = JSON.parse(String(data));
    const headers = withoutHopHeaders(response_headers ?? {});
    this.#waiting.get(id)?.({ refusal: accept === true ? undefined : refused(status), headers });
    this.#waiting.delete(id);
  }
}

/** Opens a WebSocket with the agent's headers in place of the gateway's, and closes it again. */
export function handshakeAuthenticator(server: Server): Authenticate {
  const endpoint = Object.assign(new URL(server.endpoint), { username: '', password: '' }).href;
  const queue = new Set<() => void>();
  let running = 0;

  function acquireSlot(signal: AbortSignal): Promise<void> | undefined {
    if (running < MAX_HANDSHAKES) return void running++;
    return new Promise((go) => {
      queue.add(go);
      signal.addEventListener('abort', () => queue.delete(go));
    });
  }

  function releaseSlot(): void {
    const [next] = queue;
    if (queue.delete(next)) next();
    else running--;
  }

  return async (request, _, signal) => {
    const headers = withoutHopHeaders(request.headersDistinct as Record<string, string[]>);
    headers['x-forwarded-for'] = [plainAddress(request.socket.remoteAddress)];
    await acquireSlot(signal);
    try {
      await dial({ endpoint, tls: server.tls, headers }, signal, (socket) => hangUp(socket, 1000));
      return {};
    } catch (error) {
      if (!(error instanceof HttpStatusError))
        return { refusal: { status: 502, reason: `the OpAMP server cannot be asked: ${messageOf(error)}` } };
      const { 'retry-after': after, 'www-authenticate': challenge } = error.headers;
      return { refusal: refused(error.status), headers: { 'retry-after': after, 'www-authenticate': challenge } };
    } finally {
      releaseSlot();
    }
  };
}
