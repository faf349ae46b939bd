import { identityKey } from '../../../contract/auth.ts';
import type { Batch } from '../../../otlp/batch.ts';
import { countItems } from '../../../otlp/keys.ts';
import { itemLevelOf } from '../../../otlp/split.ts';
import { asString } from '../../../otlp/view/text.ts';
import { ValueMap } from '../../../otlp/view/value.ts';
import { Cursor, LENGTH, tagOf } from '../../../otlp/wire.ts';
import type { Config } from './definition.ts';

const FIRST = tagOf(1, LENGTH);

export interface Usage {
  readonly tenant: string;
  items: number;
  bytes: number;
}

function byResource(attribute: string, { signal, bytes }: Batch): Usage[] {
  const usages = new Map<string, Usage>();
  const resource = new Cursor();
  for (const resources = new Cursor().over(bytes); resources.seek(FIRST); ) {
    const value = resource.inside(resources).seek(FIRST)
      ? new ValueMap(bytes, resource.from, resource.to, FIRST).get(attribute)
      : undefined;
    const tenant = asString(value ?? '');
    const usage = usages.get(tenant) ?? { tenant, items: 0, bytes: 0 };
    usage.items += countItems(resources, 1, itemLevelOf(signal));
    usage.bytes += resources.to - resources.at;
    usages.set(tenant, usage);
  }
  return [...usages.values()];
}

/** Undefined when the tenant is in the data. '' names no header, so all senders are one. */
export const metadataKeyOf = ({ header, identity, resource_attribute }: Config['tenant']): string | undefined =>
  resource_attribute ? undefined : identity ? identityKey(identity) : (header ?? '');

/** What of a batch is whose. */
export function usageReader(tenant: Config['tenant']): (batch: Batch) => Usage[] {
  const key = metadataKeyOf(tenant);
  if (key === undefined) return (batch) => byResource(tenant.resource_attribute as string, batch);
  return ({ metadata, items, bytes }) => [{ tenant: metadata[key] ?? '', items, bytes: bytes.length }];
}
