import type { CreateReceiver } from '../../../contract/runtime.ts';
import { withOperators } from '../shared/operators.ts';
import { udpInput } from '../shared/udp-input.ts';
import type { Config } from './definition.ts';

export const create: CreateReceiver<Config> = withOperators((config, context) =>
  udpInput(config, { type: 'udp_log' }, context),
);
