/** An error that is its own cause must not make the walk endless. */
const MAX_DEPTH = 10;

/**
 * An error and the errors that it wraps, outermost first. It follows `cause`, or the first error of an AggregateError.
 */
export function errorChain(error: unknown): NodeJS.ErrnoException[] {
  const chain: Error[] = [];
  for (let at = error; at instanceof Error && chain.length < MAX_DEPTH; ) {
    chain.push(at);
    at = at.cause ?? (at as Partial<AggregateError>).errors?.[0];
  }
  return chain;
}
