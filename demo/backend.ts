import { once } from 'node:events';
import { createServer, type Http2Session, type ServerHttp2Stream } from 'node:http2';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { FRAME_HEADER_BYTES } from '../src/net/grpc/frame.ts';
import { Code } from '../src/otlp/refusal.ts';

/** A request with this in it is rejected, which shows how one bad record becomes one dead letter. */
export const UNWANTED = 'a record from last year';

const HEADERS = { ':status': 200, 'content-type': 'application/grpc' };

async function answer(stream: ServerHttp2Stream): Promise<void> {
  const frame = await buffer(stream.iterator({ destroyOnReturn: false }));
  const message = frame.subarray(FRAME_HEADER_BYTES);
  if ((frame[0] ? gunzipSync(message) : message).includes(UNWANTED)) {
    const rejection = { 'grpc-status': Code.INVALID_ARGUMENT, 'grpc-message': 'timestamp is too old' };
    stream.respond({ ...HEADERS, ...rejection }, { endStream: true });
    return;
  }
  stream.respond(HEADERS, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': Code.OK }));
  stream.end(Buffer.alloc(FRAME_HEADER_BYTES));
}

/** An OTLP/gRPC server that keeps nothing. It comes back on the port that it had. */
export class Backend {
  port = 0;
  stop = (): void => {};

  get address(): string {
    return `127.0.0.1:${this.port}`;
  }

  async start(): Promise<this> {
    const sessions = new Set<Http2Session>();
    const server = createServer()
      .on('session', (session) => sessions.add(session.on('close', () => sessions.delete(session))))
      .on('stream', (stream) => answer(stream.on('error', () => {})).catch(() => stream.destroy()));
    await once(server.listen(this.port, '127.0.0.1'), 'listening');
    this.port = (server.address() as AddressInfo).port;
    this.stop = () => {
      server.close();
      for (const session of sessions) session.destroy();
    };
    return this;
  }
}
