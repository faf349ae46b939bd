// The UDP input of the log receivers: it turns each datagram into one record, or several with `multiline`.
import type { Receiver, ReceiverContext } from '../../../contract/runtime.ts';
import { Decoder } from '../../../formats/framing/decoder.ts';
import { afterDatagramCount } from '../../../formats/framing/framer.ts';
import type { EntryConfig, UdpConfig } from './config.ts';
import { type RecordOptions, splittingOf } from './lines.ts';
import { type ChunkOrder, SocketInput } from './socket-input.ts';

/** More than any datagram, even once it is decoded. */
const MAX_RECORD_BYTES = 256 * 1024;

export function udpInput(
  config: EntryConfig & UdpConfig,
  recordOptions: RecordOptions,
  context: ReceiverContext,
): Receiver {
  const input = new SocketInput(config, recordOptions, 'udp', context);
  const isSplit =
    !config.one_log_per_packet && (config.multiline?.line_start_pattern || config.multiline?.line_end_pattern);
  const splitting = splittingOf(config, MAX_RECORD_BYTES, { delimiter: isSplit ? 'lf' : 'none' });
  const needsNoDecoder = !splitting.encoding.decode && !isSplit;
  const mayCount = recordOptions.framing?.counting !== undefined;
  const order: ChunkOrder = { lastWaiting: undefined };

  function add(bytes: Buffer, from: number, to: number): void {
    if (needsNoDecoder) input.batcher.add(bytes, mayCount ? afterDatagramCount(bytes, from, to) : from, to, 0);
    else {
      const decoder = new Decoder(splitting, input.batcher);
      decoder.write(bytes.subarray(from, to));
      decoder.flush(true);
    }
  }

  return {
    datagrams: ({ bytes, lengths, peers, local }, ack) =>
      input.run(order, peers, local, ack, () => {
        for (let i = 0, at = 0; i < lengths.length; at += lengths[i++]) {
          input.from(peers[i], local);
          add(bytes, at, at + lengths[i]);
        }
      }),
  };
}
