import { type ClientAuth, type HeaderEdit, identityKey } from '../../../contract/auth.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import type { Metadata } from '../../../otlp/batch.ts';
import { secretValue } from '../shared/secret-file.ts';
import type { Config } from './definition.ts';

/** Percent-encodes a value: a user name or a claim may hold any character, but a gRPC header only printable ASCII. */
const asHeader = (text: string): string =>
  text.replace(/[^\x20-\x7e]+/g, (run) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'));

export const create: CreateExtension<Config, ClientAuth> = (config, context) => {
  const other = config.additional_auth ? context.extension<ClientAuth>(config.additional_auth) : undefined;
  const othersEdits = new WeakMap<HeaderEdit, HeaderEdit>();
  const steps = config.headers.map(
    ({ key, action, value, value_file, from_context, from_attribute, default_value }) => {
      const source = from_attribute ? identityKey(from_attribute) : from_context;
      const fixed = secretValue(value, value_file, context);
      const valueFor = (metadata: Metadata): string =>
        asHeader((source ? Object.hasOwn(metadata, source) && metadata[source] : fixed()) || (default_value ?? ''));
      return { key, action, valueFor };
    },
  );

  return {
    async authorize(metadata) {
      const first = await other?.authorize(metadata);
      const edit: HeaderEdit = (headers) => {
        first?.(headers);
        for (const { key, action, valueFor } of steps) {
          if (action === 'delete') delete headers[key];
          else if (action === 'upsert' || (action === 'update') === Object.hasOwn(headers, key))
            headers[key] = valueFor(metadata);
        }
      };
      if (first) othersEdits.set(edit, first);
      return edit;
    },
    refused: (edit) => other?.refused?.(othersEdits.get(edit) as HeaderEdit) ?? false,
  };
};
