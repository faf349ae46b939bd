// The backend: it counts records, and does no more with them than that takes.
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import { type AddressInfo, createServer as createTcpServer, type Server } from 'node:net';
import type { Readable } from 'node:stream';
import { gunzipSync } from 'node:zlib';
import { addon } from '../src/base/addon/addon.ts';
import { CONNECTION_WINDOW_BYTES, FRAME_HEADER_BYTES, frameHeader, HTTP2_SETTINGS } from '../src/net/grpc/frame.ts';
import { countItems } from '../src/otlp/keys.ts';
import { Cursor } from '../src/otlp/wire.ts';
import { serve } from './helper-process.ts';
import { TenantBackend, type Trouble } from './tenant-backend.ts';

export type SinkKind = 'http' | 'grpc' | 'lines' | 'tenants';

let records = 0;
let lastRecordAt = 0;
let isRefusing = false;
const tenants = new TenantBackend();
const ignore = (): void => {};

function count(path: string, body: Buffer, isGzip: boolean): void {
  const request = new Cursor().over(isGzip ? gunzipSync(body, { chunkSize: 1 << 20 }) : body);
  while (request.next()) records += countItems(request, 1, /metrics/.test(path) ? 4 : 2);
  lastRecordAt = Date.now();
}

function whole(stream: Readable, done: (body: Buffer) => void): void {
  const chunks: Buffer[] = [];
  stream.on('error', ignore).on('data', (chunk: Buffer) => chunks.push(chunk));
  stream.on('end', () => done(Buffer.concat(chunks)));
}

const SERVERS: Record<SinkKind, () => Server> = {
  http: () =>
    createHttpServer({ keepAliveTimeout: 600_000 }, (request, response) =>
      whole(request, (body) => {
        if (!isRefusing) count(request.url ?? '', body, request.headers['content-encoding'] === 'gzip');
        response
          .writeHead(isRefusing ? 503 : 200, { 'content-type': 'application/x-protobuf', 'content-length': 0 })
          .end();
      }),
    ),
  tenants: () =>
    createHttpServer({ keepAliveTimeout: 600_000 }, (request, response) =>
      whole(request, (body) => tenants.answer(request, body, response)),
    ),
  grpc: () =>
    createHttp2Server({ settings: HTTP2_SETTINGS, maxSessionMemory: 1024 })
      .on('session', (session) => session.on('error', ignore).setLocalWindowSize(CONNECTION_WINDOW_BYTES))
      .on('stream', (stream, headers) =>
        whole(stream, (framed) => {
          if (stream.destroyed) return;
          const trailers = { 'grpc-status': isRefusing ? '14' : '0' };
          if (!isRefusing) count(headers[':path'] ?? '', framed.subarray(FRAME_HEADER_BYTES), framed[0] === 1);
          stream.respond({ ':status': 200, 'content-type': 'application/grpc' }, { waitForTrailers: true });
          stream.on('wantTrailers', () => stream.sendTrailers(trailers)).end(frameHeader(0, false));
        }),
      ),
  lines: () =>
    createTcpServer((socket) =>
      socket.on('error', ignore).on('data', (chunk: Buffer) => {
        for (let at = chunk.indexOf(10); at >= 0; at = chunk.indexOf(10, at + 1)) records++;
        lastRecordAt = Date.now();
      }),
    ),
};

const calls = {
  async listen(kind: SinkKind): Promise<number> {
    const server = SERVERS[kind]().listen(0, '127.0.0.1');
    await once(server, 'listening');
    return (server.address() as AddressInfo).port;
  },
  counted: (): { records: number; lastRecordAt: number } => ({ records, lastRecordAt }),
  /** For building a backlog. Plain lines cannot be refused. */
  refuse(refuses: boolean): void {
    isRefusing = refuses;
  },
  trouble(trouble: Trouble | undefined): void {
    tenants.trouble = trouble;
  },
  healthyDelays: (): Pick<TenantBackend, 'delays' | 'mixedCalls'> => ({
    delays: tenants.delays,
    mixedCalls: tenants.mixedCalls,
  }),
};
export type SinkCalls = typeof calls;

addon?.tuneAllocator();
serve(calls);
