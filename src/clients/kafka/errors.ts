import { protocolErrors, protocolErrorsCodesById } from '@platformatic/kafka';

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

type Answered = { response?: { errorMessage?: string | null } };

/** The client library wraps the cause in errors that say less. */
export function explain(error: unknown): string {
  const texts: string[] = [];
  for (let at = error; at instanceof Error; at = at.cause ?? (at as AggregateError).errors?.[0]) {
    const text = at instanceof AggregateError ? (at as Answered).response?.errorMessage : at.message;
    if (text) texts.push(text.replace(/\.$/, ''));
  }
  return texts.join(': ') || String(error);
}
