import type { CreateReceiver } from '../../../contract/runtime.ts';
import { withOperators } from '../shared/operators.ts';
import { tcpInput } from '../shared/tcp-input.ts';
import type { Config } from './definition.ts';

export const create: CreateReceiver<Config> = withOperators((config, context) =>
  tcpInput(config, { type: 'tcp_log' }, context),
);
