// Finds the tenants of a batch: from a header, the sender's identity or a resource attribute.

import { identityKey } from '../../../contract/auth.ts';
import type { Batch } from '../../../otlp/batch.ts';
import { countItems } from '../../../otlp/keys.ts';
import { itemLevelOf } from '../../../otlp/split.ts';
import { Allowance, hold } from '../../../otlp/view/allowance.ts';
import { asString } from '../../../otlp/view/text.ts';
import { ValueMap } from '../../../otlp/view/value.ts';
import { Cursor, LENGTH, tagOf } from '../../../otlp/wire.ts';
import type { Config } from './definition.ts';

const FIELD_1 = tagOf(1, LENGTH);

export interface TenantUsage {
  readonly tenant: string;
  items: number;
  bytes: number;
}

/** A tenant's usage, and its charges until the request is answered. */
const TENANT_BYTES = 512;

/** A request may have millions of tenants, or of attributes in a resource, so reading it has a view's limits. */
function byResource(attribute: string, batch: Batch): TenantUsage[] {
  const allowance = new Allowance({ heldBytes: 0 }, 1024);
  const outer = allowance.enter();
  try {
    return readResources(attribute, batch, allowance);
  } finally {
    allowance.leave(outer);
  }
}

function readResources(attribute: string, { signal, bytes }: Batch, allowance: Allowance): TenantUsage[] {
  const usages = new Map<string, TenantUsage>();
  const resource = new Cursor();
  for (const resources = new Cursor().over(bytes); resources.seek(FIELD_1); ) {
    allowance.beginRecord();
    const value = resource.inside(resources).seek(FIELD_1)
      ? new ValueMap(bytes, resource.from, resource.to, FIELD_1).get(attribute)
      : undefined;
    const tenant = asString(value ?? '');
    let usage = usages.get(tenant);
    if (!usage) {
      hold(TENANT_BYTES + tenant.length);
      usage = { tenant, items: 0, bytes: 0 };
      usages.set(tenant, usage);
    }
    usage.items += countItems(resources, 1, itemLevelOf(signal));
    usage.bytes += resources.to - resources.at;
  }
  return [...usages.values()];
}

/**
 * The metadata key that names the tenant, or undefined if a resource attribute does. With no `tenant` in the config the
 * key is '', which matches no header, so all senders count as one tenant.
 */
export const metadataKeyOf = ({ header, identity, resource_attribute }: Config['tenant']): string | undefined =>
  resource_attribute ? undefined : identity ? identityKey(identity) : (header ?? '');

/** Returns a function that counts each tenant's records and bytes in a batch. */
export function usageReader(tenant: Config['tenant']): (batch: Batch) => TenantUsage[] {
  const key = metadataKeyOf(tenant);
  if (key === undefined) return (batch) => byResource(tenant.resource_attribute as string, batch);
  return ({ metadata, items, bytes }) => [{ tenant: metadata[key] ?? '', items, bytes: bytes.length }];
}
