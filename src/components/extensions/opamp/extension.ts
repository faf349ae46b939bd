import type { CreateExtension } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';
import { workerEnd } from './outbox.ts';

/** The agent is on the main thread. A worker has only a way to it, and loads neither `ws` nor the schema. */
export const create: CreateExtension<Config> = async (config, context) =>
  context.gateway ? new (await import('./agent.ts')).Agent(config, context, context.gateway) : workerEnd(context.id);
