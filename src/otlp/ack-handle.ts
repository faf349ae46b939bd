// What a component may do with the acknowledgement of a batch. The engine has the rest: engine/delivery/ack.ts.
import type { Refusal } from './refusal.ts';

/** At a full queue: a request is refused, a stream waits, and a part of an admitted request goes in regardless. */
export type Pressure = 'refuse' | 'wait' | 'force';

/** Ends a `deferAnswer`, and fails the request if it is given a refusal. Only the first call counts. */
export type AllowAnswer = (refusal?: Refusal) => void;

/**
 * Stands for one request, or one chunk of a stream, through every split and copy. When no component is working on the
 * request any more, the engine admits its batches to all of their queues or to none. When they are stored, the
 * acknowledgement settles and the sender is answered. A component that finishes within `consume` need not touch it.
 */
export interface AckHandle {
  readonly pressure: Pressure;
  /** Acknowledgements with the same `order`, such as a connection's, are admitted first come, first served. */
  readonly order: unknown;
  /** Set once anything has refused the data. */
  readonly refusal: Refusal | undefined;
  /** Set by a source that wants to know when all is stored except a record that `recombine` still holds. */
  readonly onPartlyStored: (() => void) | undefined;
  /** Refuses the request. None of its batches is then admitted. */
  fail(refusal: Refusal): void;
  onSettled(listener: (refusal: Refusal | undefined) => void): void;
  /**
   * For a component that passes its output on later, as after a look-up. No batch of the request is admitted until the
   * returned function is called. Only its first call counts.
   */
  deferAdmission(): () => void;
  /** For a component that stores the data under another acknowledgement. The request's other batches are admitted. */
  deferAnswer(): AllowAnswer;
  /** Makes a stream wait, as at a full queue, while `reason` returns one. It does nothing to a request. */
  waitWhile(reason: () => Refusal | undefined): void;
  /**
   * Frees a buffer that the caller has just made or received, once this has settled and the queues are done with it.
   * It also charges the buffer's memory, unless that is the request's own body, so it throws as `charge` does.
   */
  own(bytes: Uint8Array): void;
  /**
   * Counts memory that is held until this settles. Throws a RefusalError if the request then holds more than
   * `max_request_memory_mib`, or if the gateway has no memory for it just now.
   */
  charge(bytes: number): void;
  /** How much more the request may charge. A writer reads it to stop before it allocates too much. */
  readonly roomBytes: number;
}

/** For data that a component makes or fetches itself, and that so has no sender's acknowledgement. */
export interface AckOptions {
  /** Called once, when the data is stored or refused. */
  readonly settled: (refusal: Refusal | undefined) => void;
  /** Default: 'refuse'. */
  readonly pressure?: Pressure;
  readonly order?: unknown;
  /** For a source that can read on while `recombine` holds a record open: called when all the rest is stored. */
  readonly onPartlyStored?: () => void;
}

/** Runs `send` with a new acknowledgement, then admits what it sent. What `send` throws becomes the refusal. */
export type WithAck = (options: AckOptions, send: (ack: AckHandle) => void) => AckHandle;
