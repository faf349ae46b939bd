// The interfaces of authenticator extensions: ServerAuth for listeners, and ClientAuth for exporters.

import type { Logger } from '../base/telemetry/log.ts';
import type { Counter } from '../base/telemetry/metrics.ts';
import { type Metadata, NO_METADATA } from '../otlp/batch.ts';
import { Code, type Refusal } from '../otlp/refusal.ts';
import type { Lifecycle } from './lifecycle.ts';

/** The metadata key of the sender's IP address. A header of that name is overwritten. */
export const CLIENT_ADDRESS = 'client.address';

/** The metadata key of an attribute of the sender's identity. A header's name has no colon, so none can forge it. */
export const identityKey = (attribute: string): string => `auth:${attribute.toLowerCase()}`;

/** `identity` is keyed by `identityKey`. A refusal's message goes to the sender and the log, so it holds no secret. */
export type AuthResult = { readonly identity: Metadata } | Refusal;

export const unauthenticated = (message: string): Refusal => ({ code: Code.UNAUTHENTICATED, message });

/** Checks the credentials of senders. It runs on the main thread. */
export interface ServerAuth extends Lifecycle {
  /** The header that has the credential, in lower case. */
  readonly header: string;
  /** The value of the WWW-Authenticate header in a refusal. */
  readonly challenge: string;
  /** `credential` is the header's value, or ''. It never throws or rejects. */
  authenticate(credential: string): AuthResult | Promise<AuthResult>;
}

/** Changes a request's headers, whose names are in lower case. */
export type HeaderEdit = (headers: Record<string, unknown>) => void;

/** Adds a credential to outgoing requests. It runs on each worker. */
export interface ClientAuth extends Lifecycle {
  /** If it throws, the export is retried. */
  authorize(metadata: Metadata): HeaderEdit | Promise<HeaderEdit>;
  /**
   * Called when the backend refused the credential that `edit` set. Returns true if another try would use a new one.
   */
  refused?(edit: HeaderEdit): boolean;
}

export const setHeader =
  (name: string, value: string): HeaderEdit =>
  (headers) => {
    headers[name] = value;
  };

/** What follows `scheme` in a header's value, or undefined when it has another scheme. */
export function afterScheme(scheme: string, credential: string): string | undefined {
  if (scheme === '') return credential;
  const isScheme = credential.slice(0, scheme.length + 1).toLowerCase() === `${scheme.toLowerCase()} `;
  return isScheme ? credential.slice(scheme.length).trim() : undefined;
}

/** Adds the identity that the authenticator found to a request's metadata. */
export const withIdentity = (metadata: Metadata, identity: Metadata | undefined): Metadata =>
  identity && identity !== NO_METADATA ? { ...metadata, ...identity } : metadata;

/** Counts and logs a request that an authenticator refused. */
export function reportAuthFailure(
  to: { log: Logger; counter(name: string): Counter },
  { code, message }: Refusal,
  client: string,
): void {
  if (code === Code.UNAUTHENTICATED) to.counter('sluice_ingress_unauthenticated_requests').value++;
  to.log.warn('A request was not authenticated', { client, reason: message });
}
