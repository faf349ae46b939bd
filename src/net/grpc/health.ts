// grpc.health.v1.Health, which every gRPC listener serves without authentication.
import type { ServerHttp2Stream } from 'node:http2';
import { Code } from '../../otlp/refusal.ts';
import { Cursor, LENGTH, tagOf, VARINT } from '../../otlp/wire.ts';
import { FRAME_HEADER_BYTES, frameHeader } from './frame.ts';

const CHECK = '/grpc.health.v1.Health/Check';
const WATCH = '/grpc.health.v1.Health/Watch';
const HEADERS = { ':status': 200, 'content-type': 'application/grpc' };
const [SERVING, NOT_SERVING, SERVICE_UNKNOWN] = [1, 2, 3];
const MAX_REQUEST_BYTES = 1024;
const READ_TIMEOUT_MS = 10_000;
const WATCH_INTERVAL_MS = 100;

const answerOf = (state: number): Buffer => Buffer.concat([frameHeader(2, false), Buffer.of(tagOf(1, VARINT), state)]);

function serviceOf(framed: Buffer): string | undefined {
  if (framed[0] !== 0 || framed.length < FRAME_HEADER_BYTES) return undefined;
  try {
    const field = new Cursor().over(framed, FRAME_HEADER_BYTES);
    return field.seek(tagOf(1, LENGTH)) ? field.text() : '';
  } catch {
    return undefined;
  }
}

export class GrpcHealth {
  readonly #services: ReadonlySet<string>;
  readonly #isReady: () => boolean;
  /** Each open Watch, with its service and the state that it was last sent. */
  readonly #watches = new Map<ServerHttp2Stream, { service: string; state: number }>();
  #timer: NodeJS.Timeout | undefined;

  /** `paths` are the methods that the listener serves. */
  constructor(paths: readonly string[], isReady: () => boolean) {
    this.#services = new Set(['', ...paths.map((path) => path.split('/')[1])]);
    this.#isReady = isReady;
  }

  /** Returns false, and does nothing, when the call is not for the health service. */
  serve(stream: ServerHttp2Stream, path: string | undefined): boolean {
    if (path !== CHECK && path !== WATCH) return false;
    let request = Buffer.alloc(0);
    const timeout = setTimeout(() => stream.destroy(), READ_TIMEOUT_MS);
    stream.on('data', (chunk: Buffer) => {
      request = Buffer.concat([request, chunk]);
      if (request.length > MAX_REQUEST_BYTES) stream.destroy();
    });
    stream.on('end', () => {
      clearTimeout(timeout);
      if (!stream.destroyed && !stream.closed) this.#answer(stream, serviceOf(request), path === WATCH);
    });
    stream.on('close', () => {
      clearTimeout(timeout);
      this.#watches.delete(stream);
    });
    return true;
  }

  /** Ends each open Watch, since it would keep its connection from closing. */
  stop(): void {
    this.#sendChanges();
    for (const stream of this.#watches.keys()) stream.end();
    this.#watches.clear();
  }

  #stateOf(service: string): number {
    return !this.#services.has(service) ? SERVICE_UNKNOWN : this.#isReady() ? SERVING : NOT_SERVING;
  }

  #answer(stream: ServerHttp2Stream, service: string | undefined, isWatch: boolean): void {
    const state = this.#stateOf(service ?? '');
    if (service === undefined || (state === SERVICE_UNKNOWN && !isWatch)) {
      const code = service === undefined ? Code.INVALID_ARGUMENT : Code.NOT_FOUND;
      stream.respond({ ...HEADERS, 'grpc-status': code }, { endStream: true });
      return;
    }
    stream.respond(HEADERS, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': isWatch ? Code.UNAVAILABLE : Code.OK }));
    stream.write(answerOf(state));
    if (isWatch) {
      this.#watches.set(stream, { service, state });
      this.#timer ??= setInterval(() => this.#sendChanges(), WATCH_INTERVAL_MS).unref();
    } else stream.end();
  }

  #sendChanges(): void {
    for (const [stream, watch] of this.#watches) {
      const state = this.#stateOf(watch.service);
      if (state !== watch.state) stream.write(answerOf(state));
      watch.state = state;
      // The Watch ends when its connection is closing, for example because of max_connection_age.
      if (stream.session?.closed && this.#watches.delete(stream)) stream.end();
    }
    if (this.#watches.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
