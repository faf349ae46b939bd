import type { z } from 'zod';
import { ACKNOWLEDGER } from '../../../clients/splunk/names.ts';
import { goOnly, section } from '../../../config/fields.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const needless = () => goOnly('has no effect: an ID is given out once its data is stored, so none is kept pending');

const schema = section({
  storage: needless(),
  max_number_of_partition: needless(),
  max_number_of_pending_acks_per_partition: needless(),
});

export type Config = z.output<typeof schema>;

export const ackExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'ack',
  summary: "Gives out and confirms the IDs of Splunk's indexer acknowledgement.",
  provides: [ACKNOWLEDGER],
  threads: ['worker'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
