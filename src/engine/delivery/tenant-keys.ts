// The request headers that an exporter keeps data apart by, from its `metadata_keys`. A tenant is one combination of
// their values.
import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import { type Metadata, NO_METADATA } from '../../otlp/batch.ts';
import { invalid, type Refusal } from '../../otlp/refusal.ts';

/** Values of this length fit in a stored entry's metadata in any encoding, even with a dead letter's reason added. */
const MAX_TENANT_CHARS = 16 * 1024;

export class TenantKeys {
  readonly #keys: readonly string[];

  constructor({ metadataKeys, batching }: DeliverySettings) {
    this.#keys = [...new Set([...metadataKeys, ...(batching?.metadataKeys ?? [])])].sort();
  }

  get isEmpty(): boolean {
    return this.#keys.length === 0;
  }

  /** Refuses metadata whose values are too long to store. */
  refusal(metadata: Metadata): Refusal | undefined {
    let chars = 0;
    for (const key of this.#keys) chars += metadata[key]?.length ?? 0;
    if (chars <= MAX_TENANT_CHARS) return undefined;
    return invalid(`the headers ${this.#keys.join(', ')} are longer than ${MAX_TENANT_CHARS} characters`);
  }

  /**
   * The part of a request's metadata that is stored with it. No other header, and so no credential, reaches the disk.
   */
  tenantOf(metadata: Metadata): Metadata {
    let tenant: Record<string, string> | undefined;
    for (const key of this.#keys) {
      if (!Object.hasOwn(metadata, key)) continue;
      tenant ??= Object.create(null) as Record<string, string>;
      tenant[key] = metadata[key];
    }
    return tenant ?? NO_METADATA;
  }
}
