// Runs one processor in this process.
import { onTestFinished } from 'vitest';
import { Ack } from '../../../dist/src/engine/delivery/ack.js';
import { registry } from '../../../dist/src/registry.js';
import { attributes, attributesOf, itemsOf, logs } from '../../support/data.js';
import { fakeContext } from '../../support/in-process.js';
import { decode, encode } from '../../support/proto.js';

export const definitionOf = (type) =>
  registry.definitions.find((each) => each.kind === 'processor' && each.type === type);

export const logsWith = (...maps) => logs(maps.map((map) => ({ attributes: attributes(map) })));

/** `create` stands in for the processor's own. */
export async function start(type, config, { signal = 'logs', create } = {}) {
  const { schema, module } = definitionOf(type);
  const context = fakeContext(signal);
  const rig = { context, batches: [], holdsOutput: false };
  const next = {
    consume(batch) {
      if (rig.holdsOutput) batch.ack.hold();
      rig.batches.push({ ...batch, records: itemsOf(decode(signal, batch.bytes)) });
    },
  };
  const processor = await (create ?? (await import(module.pathname)).create)(schema.parse(config), context, next);
  rig.processor = processor;
  await processor.start?.();
  onTestFinished(() => processor.stop?.());

  /** Resolves, once the request is acknowledged, with the records that went on under its acknowledgement. */
  rig.send = (request, metadata = {}) =>
    new Promise((resolve, reject) => {
      const ack = new Ack({ admit: () => ack.release() }, (refusal) =>
        refusal
          ? reject(new Error(refusal.message))
          : resolve(rig.batches.flatMap((batch) => (batch.ack === ack ? batch.records : []))),
      );
      ack.enter();
      processor.consume({ signal, bytes: encode(signal, request), items: itemsOf(request).length, metadata, ack });
      ack.leave();
    });
  /** The attributes that come out of log records with these attributes. */
  rig.through = async (...maps) => (await rig.send(logsWith(...maps))).map(attributesOf);
  return rig;
}

/** One request through a new processor: the items that come out, and the errors that were logged. */
export async function shape(type, config, signal, request, metadata) {
  const { send, context } = await start(type, config, { signal });
  return { items: await send(request, metadata), errors: context.lines.map(({ fields }) => fields.error) };
}
