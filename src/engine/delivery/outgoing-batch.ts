import type { FailureCause } from '../../contract/outcome.ts';
import type { Piece } from './entry-part.ts';

/** A batch on its way out. */
export interface Job {
  readonly pieces: Piece[];
  failures: number;
  /** When it was last sent or answered, on its lane's count of such events. */
  turn: number;
  /** The backend has taken other data since it rejected this. */
  isLastTry: boolean;
  /** Last tries that were rejected with a code that blames no record. */
  strikes: number;
  /** Whether the code of its last rejection blamed no record, as a 401 does. */
  isBlameless: boolean;
  /** Why it last failed. */
  reason: string;
  cause: FailureCause | undefined;
  /** Its pieces by their own reasons, when the backend rejected it item by item. */
  verdicts?: readonly Job[];
}

export const newJob = (pieces: Piece[]): Job => ({
  pieces,
  failures: 0,
  turn: 0,
  isLastTry: false,
  strikes: 0,
  isBlameless: false,
  reason: '',
  cause: undefined,
});
