// Puts a client authenticator before an exporter's `send`, so that each request carries its credential.
import type { ClientAuth } from '../../contract/auth.ts';
import type { ExportRequest } from '../../contract/export-request.ts';
import type { Outcome } from '../../contract/outcome.ts';
import type { Exporter } from '../../contract/runtime.ts';

const isUnauthenticated = (outcome: Outcome): boolean =>
  outcome.kind === 'rejected' && outcome.cause === 'unauthenticated';

/** Wraps an exporter's `send`, so that each request gets headers from `auth`. The HTTP and gRPC clients set them. */
export function authorize(exporter: Exporter, auth: ClientAuth): void {
  const send = exporter.send.bind(exporter);

  async function attempt(request: ExportRequest, mayRepeat: boolean): Promise<Outcome> {
    const edit = await auth.authorize(request.metadata);
    if (request.isCancelled) return { kind: 'retry', reason: 'no credential in time' };
    request.editHeaders = edit;
    const outcome = await send(request);
    // A token can be revoked before it expires, so a refused request is repeated once with a fresh one.
    if (!(mayRepeat && isUnauthenticated(outcome) && auth.refused?.(edit))) return outcome;
    request.isRepeated = true;
    return attempt(request, false);
  }

  exporter.send = (request) => attempt(request, true);
}
