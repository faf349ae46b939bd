// Adapts a plugin's exporter to the component contract.

import { joinChunks } from '../../../base/chunks.ts';
import { EncodingRoom } from '../../../contract/encoding-room.ts';
import { DELIVERED, type Outcome } from '../../../contract/outcome.ts';
import type { CreateExporter } from '../../../contract/runtime.ts';
import { toJsonChunks } from '../../../otlp/json/write.ts';
import { freeBuffer } from '../../../otlp/lease.ts';
import { jsonLimitFor, overLimit } from '../../exporters/shared/bodies.ts';
import { instanceOf, lifecycleOf, type PluginConfig } from '../module.ts';
import type { Exporter } from '../types.ts';

/** It frees the chunks. */
function textOf(chunks: readonly Buffer[]): string {
  const joined = joinChunks(chunks);
  if (chunks.length > 1) chunks.forEach(freeBuffer);
  const text = joined.toString();
  freeBuffer(joined);
  return text;
}

export const create: CreateExporter<PluginConfig> = async (config, context) => {
  const exporter = await instanceOf<Exporter>(config, context, { method: 'send' });
  const encodingRoom = new EncodingRoom();
  return {
    ...lifecycleOf(exporter, context),
    encodingRoom,
    async send(request) {
      const { signal, items, metadata } = request;
      const abort = new AbortController();
      request.onCancel = () => abort.abort();
      // A copy, since the queue's bytes are shared with other exporters.
      const protobuf = (): Buffer => Buffer.concat(request.plain());
      let tooLarge: Outcome | undefined;
      const json = (): string => {
        const part = { bytes: joinChunks(request.plain()), items };
        const chunks = toJsonChunks(signal, part.bytes, jsonLimitFor(part));
        if (chunks) return textOf(encodingRoom.hold(request, chunks));
        tooLarge = overLimit(part);
        throw new RangeError('the batch is too large as JSON');
      };
      let result: Awaited<ReturnType<Exporter['send']>>;
      try {
        result = await exporter.send({ signal, items, metadata, abortSignal: abort.signal, protobuf, json });
      } catch (error) {
        if (tooLarge) return tooLarge;
        throw error;
      }
      if (result === undefined || result === null) return DELIVERED;
      // Any other result, such as `false` or a fetch response, is an error. Treating it as success could lose the
      // batch.
      if (!result.rejected) throw new Error('its send must return nothing or { rejected: reason }, or else throw');
      return { kind: 'rejected', reason: String(result.rejected), blame: 'data' };
    },
  };
};
