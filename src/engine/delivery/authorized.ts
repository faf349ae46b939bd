import type { ClientAuth } from '../../contract/auth.ts';
import type { ExportRequest } from '../../contract/export-request.ts';
import type { Outcome } from '../../contract/outcome.ts';
import type { Exporter } from '../../contract/runtime.ts';

const isUnauthenticated = (outcome: Outcome): boolean =>
  outcome.kind === 'rejected' && /^(HTTP 401|gRPC UNAUTHENTICATED)/.test(outcome.reason);

/** Makes every request of an exporter carry what its authenticator gives. The HTTP and gRPC clients apply it. */
export function authorize(exporter: Exporter, auth: ClientAuth): void {
  const send = exporter.send.bind(exporter);

  async function attempt(request: ExportRequest, mayRepeat: boolean): Promise<Outcome> {
    const edit = await auth.authorize(request.metadata);
    if (request.isCancelled) return { kind: 'retry', reason: 'no credential in time' };
    request.editHeaders = edit;
    const outcome = await send(request);
    // A token can be revoked before it expires.
    if (!(mayRepeat && isUnauthenticated(outcome) && auth.refused?.(edit))) return outcome;
    request.isRepeated = true;
    return attempt(request, false);
  }

  exporter.send = (request) => attempt(request, true);
}
