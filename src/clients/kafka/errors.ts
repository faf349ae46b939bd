// Errors from Kafka brokers and from the client library.
import { NetworkError, protocolErrors, protocolErrorsCodesById } from '@platformatic/kafka';
import { errorChain } from '../../base/error-chain.ts';

/** An error code in a broker's answer. */
export class BrokerError extends Error {
  /** Kafka's name for it, such as NOT_LEADER_OR_FOLLOWER. */
  readonly id: string;

  constructor(code: number, subject: string) {
    const known = protocolErrors[protocolErrorsCodesById[code]];
    super(`${subject}: ${known ? `${known.id}: ${known.message}` : `error ${code}`}`);
    this.id = known?.id ?? '';
  }
}

export const isBrokerError = (error: unknown, ...ids: string[]): boolean =>
  error instanceof BrokerError && ids.includes(error.id);

export function check(code: number, subject: string): void {
  if (code !== 0) throw new BrokerError(code, subject);
}

/** The client library gives every network error the same code, so only its text tells that the peer closed. */
export const isConnectionClosed = (error: unknown): boolean =>
  error instanceof NetworkError && error.message === 'Connection closed';

type ErrorWithResponse = { response?: { errorMessage?: string | null } };

/** Joins the messages of an error and its causes, since the client library wraps the real cause in vaguer errors. */
export function explain(error: unknown): string {
  const texts: string[] = [];
  for (const at of errorChain(error)) {
    const text = at instanceof AggregateError ? (at as ErrorWithResponse).response?.errorMessage : at.message;
    if (text) texts.push(text.replace(/\.$/, ''));
  }
  return texts.join(': ') || String(error);
}
