// The entry parts that go to a backend as one request, with the history of the attempts to send them.
import type { FailureCause } from '../../contract/outcome.ts';
import { type EntryPart, enqueuedAt } from './entry-part.ts';

export interface OutgoingBatch {
  readonly parts: EntryPart[];
  /** Set while only a copy of one item of its only part is sent, to learn whether the backend takes any of it. */
  sample: { readonly index: number; readonly payload: Buffer } | undefined;
  /** How many samples of it were rejected. */
  rejectedSamples: number;
  /** It is a step of the search for bad records. */
  isSearch: boolean;
  /** It was sent ahead of a backlog that is being refused. */
  isAhead: boolean;
  failures: number;
  sentAt: number;
  /** When it was last sent or answered, as a number in its partition's sequence of such events. */
  sequence: number;
  /**
   * The backend has accepted other data since it rejected this batch, so another rejection counts against the batch.
   */
  isLastTry: boolean;
  /** How many last tries were rejected with a status that blames the request and not its data. */
  lastTryRejections: number;
  /** Whether the status of its last rejection blamed the request and not its data, as a 401 does. */
  blamesRequest: boolean;
  /** Why it last failed. */
  reason: string;
  cause: FailureCause | undefined;
  /** When the backend rejected it item by item: its parts, grouped by the reason for their rejection. */
  byReason?: readonly OutgoingBatch[];
}

export const newBatch = (parts: EntryPart[]): OutgoingBatch => ({
  parts,
  sample: undefined,
  rejectedSamples: 0,
  isSearch: false,
  isAhead: false,
  failures: 0,
  sentAt: 0,
  sequence: 0,
  isLastTry: false,
  lastTryRejections: 0,
  blamesRequest: false,
  reason: '',
  cause: undefined,
});

/** When the newest of the batch's entries was enqueued. */
export const newestIn = ({ parts }: OutgoingBatch): number =>
  parts.reduce((newest, part) => Math.max(newest, enqueuedAt(part)), 0);
