// What passes between the main thread and an ingress thread. An ingress thread does the work that grows with the
// bytes (sockets, TLS, HTTP, the one copy), and the main thread hands the finished buffers on without touching them.
// So shards, authenticators and reloads know of one ingress only.

import type { LogLine } from '../../../base/telemetry/log.ts';
import type { AuthResult, ServerAuth } from '../../../contract/auth.ts';
import type {
  Answer,
  Datagrams,
  InboundRequest,
  ListenerSpec,
  StreamEnd,
  StreamInfo,
} from '../../../contract/listener.ts';
import type { Listener } from '../../../net/ingress.ts';
import type { Refusal } from '../../../otlp/refusal.ts';

export type AuthFacts = Pick<ServerAuth, 'header' | 'challenge'>;

export interface Opening {
  readonly spec: ListenerSpec;
  readonly shardingKeys: readonly string[];
  readonly shardCount: number;
  readonly auth: AuthFacts | undefined;
}

/** What an ingress thread learns, several times a second, in return for its counts. */
export interface Standing {
  readonly isReady: boolean;
  readonly refusal: Refusal | undefined;
  readonly auth: AuthFacts | undefined;
}

export type Order =
  | ({ readonly kind: 'listen' } & Opening)
  | { readonly kind: 'catchUp' }
  | { readonly kind: 'stopIntake' }
  | { readonly kind: 'close' };

export interface OrderReplies {
  listen: Pick<Listener, 'address' | 'engine'> | { readonly error: string };
  catchUp: undefined;
  stopIntake: undefined;
  close: undefined;
}

export type Question =
  | { readonly kind: 'request'; readonly request: InboundRequest; readonly shardingKey: string }
  | { readonly kind: 'data'; readonly stream: number; readonly bytes: Buffer }
  | { readonly kind: 'datagrams'; readonly datagrams: Datagrams }
  | { readonly kind: 'authenticate'; readonly credential: string }
  | { readonly kind: 'report'; readonly counts: Readonly<Record<string, number>>; readonly load: Load };

/** Of the whole thread. */
export interface Load {
  readonly bytesInFlight: number;
  readonly busySeconds: number;
  readonly heapBytes: number;
}

export interface QuestionReplies {
  request: Answer;
  data: Answer;
  datagrams: undefined;
  authenticate: AuthResult;
  report: Standing;
}

export type Notice =
  | { readonly kind: 'cancel'; readonly request: number }
  | { readonly kind: 'open'; readonly stream: number; readonly info: StreamInfo }
  | { readonly kind: 'end'; readonly stream: number; readonly reason: StreamEnd }
  | { readonly kind: 'log'; readonly line: LogLine };

interface Reply {
  readonly kind: 'reply';
  readonly id: number;
  readonly value: unknown;
}

export type ToIngress =
  | (Order & { readonly id: number; readonly listener: number })
  | { readonly kind: 'lost'; readonly listener: number; readonly stream: number }
  | Reply;

export type FromListener = (Question & { readonly id: number }) | Notice;
export type FromIngress = (FromListener & { readonly listener: number }) | Reply;

/** What was asked of the other thread and is not answered yet. */
export class Asked {
  readonly #waiting = new Map<number, (value: never) => void>();
  #next = 0;

  add(done: (value: never) => void): number {
    this.#waiting.set(this.#next, done);
    return this.#next++;
  }

  answered({ id, value }: Reply): void {
    const done = this.#waiting.get(id);
    this.#waiting.delete(id);
    done?.(value as never);
  }
}
