// Adapts a plugin's exporter to the component contract.
import { DELIVERED } from '../../../contract/outcome.ts';
import type { CreateExporter } from '../../../contract/runtime.ts';
import { toJson } from '../../../otlp/json/write.ts';
import { instanceOf, lifecycleOf, type PluginConfig } from '../module.ts';
import type { Exporter } from '../types.ts';

export const create: CreateExporter<PluginConfig> = async (config, context) => {
  const exporter = await instanceOf<Exporter>(config, context, { method: 'send' });
  return {
    ...lifecycleOf(exporter, context),
    async send(request) {
      const { signal, items, metadata } = request;
      const abort = new AbortController();
      request.onCancel = () => abort.abort();
      // A copy, since the queue's bytes are shared with other exporters.
      const protobuf = (): Buffer => Buffer.concat(request.plain());
      const json = (): string => toJson(signal, protobuf()).toString();
      const result = await exporter.send({ signal, items, metadata, abortSignal: abort.signal, protobuf, json });
      if (result === undefined || result === null) return DELIVERED;
      // Any other result, such as `false` or a fetch response, is an error. Treating it as success could lose the
      // batch.
      if (!result.rejected) throw new Error('its send must return nothing or { rejected: reason }, or else throw');
      return { kind: 'rejected', reason: String(result.rejected), blame: 'data' };
    },
  };
};
