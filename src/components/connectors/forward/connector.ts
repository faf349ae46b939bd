import type { CreateConnector } from '../../../contract/runtime.ts';

export const create: CreateConnector<unknown> = (_config, _context, outputs) => ({
  consume(batch) {
    for (const output of outputs) output.consume(batch);
  },
});
