// Puts `operators:` between a log receiver and its pipelines. A receiver with no operators is not wrapped.
import type { CreateReceiver } from '../../../contract/runtime.ts';
import type { OperatorChain } from '../../../languages/operators/chain.ts';
import type { EntryConfig } from './config.ts';

type Labels = Readonly<Record<string, string>>;

const pick = (labels: Labels, isComputed: boolean): Labels =>
  Object.fromEntries(Object.entries(labels).filter(([, text]) => text.includes('EXPR(') === isComputed));

/** Every receiver whose schema has `entryKeys` must be wrapped in this. */
export function withOperators<Config extends EntryConfig>(create: CreateReceiver<Config>): CreateReceiver<Config> {
  return async (config, context) => {
    const computed = { attributes: pick(config.attributes, true), resource: pick(config.resource, true) };
    const isComputing = Object.keys({ ...computed.attributes, ...computed.resource }).length > 0;
    if (config.operators.length === 0 && !isComputing) return create(config, context);

    const operators = await import('../../../languages/operators/chain.ts');
    const chains = new Map<string, OperatorChain>();
    const output = (transport: string): OperatorChain => {
      const chain =
        chains.get(transport) ??
        new operators.OperatorChain(config.operators, context, context.output(transport), computed);
      chains.set(transport, chain);
      return chain;
    };
    const constants = { attributes: pick(config.attributes, false), resource: pick(config.resource, false) };
    const receiver = await create({ ...config, ...constants }, { ...context, output });
    const stop = receiver.stop?.bind(receiver);
    receiver.stop = async () => {
      // A receiver may wait for its acknowledgements as it stops, and `recombine` may be holding them.
      for (const chain of chains.values()) chain.stopHolding();
      await stop?.();
      for (const chain of chains.values()) chain.flush();
    };
    return receiver;
  };
}
