// OpAMP's two transports, behind one interface.
import type { WebSocket } from 'ws';
import { HttpStatusError } from '../../../clients/opamp/backoff.ts';
import { framed, unframed } from '../../../clients/opamp/messages.ts';
import { dial, hangUp, MAX_REPLY_BYTES, untilLost } from '../../../clients/opamp/socket.ts';
import type { HeaderEdit } from '../../../contract/auth.ts';
import { type Cancellable, HttpClient } from '../../../net/http/client.ts';
import type { Config } from './definition.ts';
import { formatUid } from './uid.ts';

const REQUEST_MS = 30_000;

export interface OpampTransport {
  /** Resolves once the message is written to the WebSocket or, over HTTP, once it is answered. */
  send(message: Buffer, uid: Buffer): Promise<void>;
  close(): void;
}

export interface TransportOwner {
  /** Aborts the connection and any request under way. */
  readonly signal: AbortSignal;
  authorize(): Promise<HeaderEdit | undefined>;
  receive(message: Buffer): void;
  lost(reason: Error): void;
}

type Settings<Transport extends keyof Config['server']> = NonNullable<Config['server'][Transport]>;

export async function webSocketTransport(server: Settings<'ws'>, owner: TransportOwner): Promise<OpampTransport> {
  const headers = { ...server.headers };
  (await owner.authorize())?.(headers);
  return dial({ ...server, headers }, owner.signal, (socket: WebSocket) => {
    const abandon = (): void => socket.terminate();
    owner.signal.addEventListener('abort', abandon);
    socket.on('message', (frame: Buffer) => owner.receive(unframed(frame)));
    void untilLost(socket).then((reason) => {
      owner.signal.removeEventListener('abort', abandon);
      owner.lost(reason);
    });
    return {
      send: (message) =>
        new Promise((resolve, reject) => socket.send(framed(message), (error) => (error ? reject(error) : resolve()))),
      close: () => hangUp(socket, 1000),
    };
  });
}

export function httpTransport(server: Settings<'http'>, owner: TransportOwner): OpampTransport {
  const pool = { disable_keep_alives: false, max_conns_per_host: 1, idle_conn_timeout: 90_000 };
  const client = new HttpClient(server.endpoint, { ...server, ...pool }, MAX_REPLY_BYTES);
  return {
    async send(message, uid) {
      const editHeaders = await owner.authorize();
      owner.signal.throwIfAborted();
      const request = { onCancel: undefined as Cancellable['onCancel'], isCancelled: false, editHeaders };
      const cancel = (): void => {
        request.isCancelled = true;
        request.onCancel?.();
      };
      const timer = setTimeout(cancel, REQUEST_MS);
      owner.signal.addEventListener('abort', cancel);
      try {
        const { status, headers, body } = await client.post(
          { 'content-type': 'application/x-protobuf', 'opamp-instance-uid': formatUid(uid) },
          [message],
          request,
        );
        if (status !== 200) throw new HttpStatusError(status, headers);
        if (body.length > MAX_REPLY_BYTES) throw new Error('its answer is larger than 16 MiB');
        owner.receive(body);
      } catch (error) {
        throw request.isCancelled ? new Error(`it did not answer in ${REQUEST_MS / 1000}s`) : error;
      } finally {
        clearTimeout(timer);
        owner.signal.removeEventListener('abort', cancel);
      }
    },
    close: () => client.close(),
  };
}
