// What an exporter's authenticator means for its plan: which request metadata must be kept with its data.

import type { ConfigDocument } from '../../config/document.ts';
import { CLIENT_AUTH } from '../../config/network/auth.ts';
import type { Components, Declared, MetadataUse } from '../../contract/definition.ts';
import type { Credentials } from '../../contract/delivery-settings.ts';
import type { ExporterPlan } from './plan.ts';

export const authenticatorOf = (declared: Declared): string | undefined =>
  declared.annotations.find(({ extension }) => extension === CLIENT_AUTH)?.value as string | undefined;

/** The metadata keys that this authenticator reads, with those of any authenticator that it names in turn. */
export function metadataReadBy(id: string | undefined, components: Components): MetadataUse[] {
  const declared = id === undefined ? undefined : components.extension.get(id);
  if (!declared) return [];
  const own = declared.definition?.readsMetadata?.(declared.config) ?? [];
  return [...own, ...metadataReadBy(authenticatorOf(declared), components)];
}

export function credentialsOf(exporter: Declared, components: Components): Credentials {
  const id = authenticatorOf(exporter);
  const authenticator = id === undefined ? undefined : components.extension.get(id);
  return {
    forwarded: metadataReadBy(id, components).flatMap(({ key, isCredential }) => (isCredential ? key : [])),
    configured: [...exporter.annotations, ...(authenticator?.annotations ?? [])]
      .filter(({ secret, value }) => secret && typeof value === 'string')
      .map(({ path, value }) => [String(path.at(-1)), String(value)]),
  };
}

/** A sender's credential reaches the disk only when the config says so by name. */
export function checkStoredCredentials(
  config: ConfigDocument,
  components: Components,
  exporters: readonly ExporterPlan[],
): void {
  for (const { id, authenticator, deliveries } of exporters) {
    for (const { key, isCredential } of metadataReadBy(authenticator, components)) {
      const isUnasked = deliveries.some(
        ({ settings }) => settings.queue.storage && !settings.batching?.metadataKeys.includes(key),
      );
      if (isCredential && isUnasked)
        config.problem(
          ['exporters', id],
          `${authenticator} would store the senders' ${key} header, a credential, in the queue on disk; to allow that, name it in sending_queue::batch::partition::metadata_keys`,
        );
    }
  }
}
