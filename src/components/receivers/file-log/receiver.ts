import type { CreateReceiver } from '../../../contract/runtime.ts';
import { attributesConstant } from '../../../formats/framing/batcher.ts';
import { positionAttributes } from '../shared/files/attributes.ts';
import type { FileAttributes, FileSink } from '../shared/files/reader.ts';
import { sampler } from '../shared/files/sampler.ts';
import { Tailer } from '../shared/files/tailer.ts';
import { batcherOf, emitTo } from '../shared/lines.ts';
import { withOperators } from '../shared/operators.ts';
import type { Config } from './definition.ts';

export const create: CreateReceiver<Config> = withOperators((config, context) => {
  const batcher = batcherOf(config, { type: 'file_log', skipsEmpty: true }, context);
  const output = context.output('file');
  const ofPosition = positionAttributes(config);
  let ofFile: FileAttributes = {};
  const sink: FileSink = {
    open(attributes, _path, ack) {
      if (attributes !== ofFile) batcher.attributes = attributesConstant(attributes);
      ofFile = attributes;
      batcher.open(context.clock.now(), emitTo(output, ack));
    },
    add(bytes, from, to, flags, position) {
      if (ofPosition) batcher.attributes = attributesConstant({ ...ofFile, ...ofPosition(position) });
      batcher.add(bytes, from, to, flags);
    },
    flush: () => batcher.flush(),
  };
  return Object.assign(new Tailer(config, sink, context), { sample: sampler(config, sink) });
});
