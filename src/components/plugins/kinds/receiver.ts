// Adapts a plugin's receiver to the component contract, and gives it `emit`.
import { messageOf } from '../../../base/errors.ts';
import type { CreateReceiver } from '../../../contract/runtime.ts';
import { NO_METADATA } from '../../../otlp/batch.ts';
import { fromJson } from '../../../otlp/json/read.ts';
import { invalid, isRetryable, type Refusal, unavailable } from '../../../otlp/refusal.ts';
import type { Validated } from '../../../otlp/repair.ts';
import { validate } from '../../../otlp/validate.ts';
import { instanceOf, lifecycleOf, type PluginConfig } from '../module.ts';
import type { EmitError, Emitted, Lifecycle, Signal } from '../types.ts';

const MAX_UNSTORED_MIB = 64;

const errorOf = (refusal: Refusal): EmitError =>
  Object.assign(new Error(refusal.message), { isRetryable: isRetryable(refusal) });

const exactInts = (_key: string, value: unknown): unknown => (typeof value === 'bigint' ? String(value) : value);

function read(signal: Signal, request: Uint8Array | object): Validated {
  try {
    // Copy the bytes, because the queue still reads them after the plugin is free to reuse its buffer.
    if (request instanceof Uint8Array) return validate(signal, Buffer.from(request));
    const { bytes, unknownNames } = fromJson(signal, Buffer.from(JSON.stringify(request, exactInts)));
    if (unknownNames.size > 0) throw new Error(`OTLP has no ${[...unknownNames].join(', ')}`);
    return validate(signal, bytes);
  } catch (error) {
    throw errorOf(invalid(`the request is not valid: ${messageOf(error)}`));
  }
}

export const create: CreateReceiver<PluginConfig> = async (config, context) => {
  const { signals } = context;
  const output = context.output('plugin');
  let unstoredBytes = 0;
  let isStopped = false;

  async function emit(signal: Signal, request: Uint8Array | object): Promise<Emitted> {
    if (typeof signal !== 'string' || typeof request !== 'object')
      throw errorOf(invalid('emit takes the name of a signal, and an OTLP request as bytes or as an object'));
    if (isStopped) throw errorOf(unavailable(`${context.id} has stopped; its stop must end all that emits`));
    if (!signals.includes(signal)) throw errorOf(invalid(`${context.id} is in no ${signal} pipeline`));
    if (unstoredBytes > MAX_UNSTORED_MIB * 2 ** 20)
      throw errorOf(unavailable(`over ${MAX_UNSTORED_MIB} MiB are not stored yet; await what emit returns`));
    const { bytes, items, rejectedItems } = read(signal, request);
    const { length } = bytes;
    unstoredBytes += length;
    const refusal = await new Promise<Refusal | undefined>((settled) => {
      context.withAck({ settled, pressure: 'wait', order: output }, (ack) => {
        if (items > 0) output.consume({ signal, bytes, items, metadata: NO_METADATA, ack });
      });
    });
    unstoredBytes -= length;
    if (refusal) throw errorOf(refusal);
    return { items, rejectedItems };
  }

  const { start, stop } = lifecycleOf(
    await instanceOf<Lifecycle>(config, context, { more: { signals, emit } }),
    context,
  );
  return {
    start,
    async stop() {
      try {
        await stop();
      } finally {
        isStopped = true;
      }
    },
  };
};
