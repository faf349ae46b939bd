// What passes between the main thread and an ingress thread. An ingress thread does the work that grows with the
// bytes (sockets, TLS, HTTP, the one copy), and the main thread hands the finished buffers on without touching them.
// So shards, authenticators and reloads work the same with any number of ingress threads.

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
import type { Cancel, Listener, Stored } from '../../../net/ingress.ts';
import type { Refusal } from '../../../otlp/refusal.ts';
import type { ReceiverUse } from '../budget-gauges.ts';

export type AuthHeader = Pick<ServerAuth, 'header' | 'challenge'>;

/** What an ingress thread is started with. `budgetBytes` is for all `count` threads together. */
export interface ThreadData {
  readonly index: number;
  readonly count: number;
  readonly budgetBytes: number;
  readonly memoryUse: SharedArrayBuffer;
}

export interface ListenOptions {
  readonly spec: ListenerSpec;
  readonly receiver: string;
  readonly shardingKeys: readonly string[];
  readonly shardCount: number;
  readonly auth: AuthHeader | undefined;
}

/** The main thread's reply to the report that an ingress thread sends several times a second. */
export interface GatewayStatus {
  readonly isReady: boolean;
  readonly refusal: Refusal | undefined;
  readonly auth: AuthHeader | undefined;
}

/** From the main thread to an ingress thread. `barrier` is answered once the commands before it have begun. */
export type Command =
  | ({ readonly kind: 'listen' } & ListenOptions)
  | { readonly kind: 'barrier' }
  | { readonly kind: 'stopIntake' }
  | { readonly kind: 'close' };

export interface CommandReplies {
  listen: Pick<Listener, 'address' | 'engine'> | { readonly error: string };
  barrier: undefined;
  stopIntake: undefined;
  close: undefined;
}

/** From a listener on an ingress thread to the main thread, which replies. */
export type Call =
  | { readonly kind: 'request'; readonly request: InboundRequest; readonly shardingKey: string }
  | { readonly kind: 'data'; readonly stream: number; readonly bytes: Buffer }
  | { readonly kind: 'end'; readonly stream: number; readonly reason: StreamEnd }
  | { readonly kind: 'datagrams'; readonly datagrams: Datagrams }
  | { readonly kind: 'authenticate'; readonly credential: string }
  | {
      readonly kind: 'report';
      readonly counts: Readonly<Record<string, number>>;
      readonly load: ThreadLoad;
      readonly receiver: ReceiverUse & { readonly id: string };
    };

/** Measured for the whole ingress thread, not for one listener. */
export interface ThreadLoad {
  readonly bytesInFlight: number;
  readonly busySeconds: number;
  readonly heapBytes: number;
}

export interface CallReplies {
  request: Answer;
  data: Parameters<Stored>;
  end: undefined;
  datagrams: undefined;
  authenticate: AuthResult;
  report: GatewayStatus;
}

/** From a listener to the main thread, with no reply. */
export type Notification =
  | { readonly kind: 'cancel'; readonly request: number; readonly reason: Parameters<Cancel>[0] }
  | { readonly kind: 'open'; readonly stream: number; readonly info: StreamInfo }
  | { readonly kind: 'log'; readonly line: LogLine };

interface Reply {
  readonly kind: 'reply';
  readonly id: number;
  readonly value: unknown;
}

export type ToIngress =
  | (Command & { readonly id: number; readonly listener: number })
  | { readonly kind: 'lost'; readonly listener: number; readonly stream: number }
  | Reply;

export type FromListener = (Call & { readonly id: number }) | Notification;
export type FromIngress = (FromListener & { readonly listener: number }) | Reply;

/** The calls or commands that the other thread has not replied to yet. */
export class PendingCalls {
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
