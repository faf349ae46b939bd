// A plugin exporter that keeps each batch's JSON until a slow backend would have answered.
import { setTimeout } from 'node:timers/promises';
import { defineExporter } from 'sluice';

export default defineExporter({
  type: 'reads_json',
  create: () => ({
    async send(batch) {
      await setTimeout(100, batch.json());
    },
  }),
});
