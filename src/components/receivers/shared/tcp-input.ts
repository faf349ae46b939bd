// The TCP input of the log receivers: each connection has a session that cuts its bytes into records.
import type { Timer } from '../../../base/clock.ts';
import type { StreamEnd, StreamInfo } from '../../../contract/listener.ts';
import type { Receiver, ReceiverContext, StreamSession } from '../../../contract/runtime.ts';
import { Decoder, type Splitting } from '../../../formats/framing/decoder.ts';
import { isNop } from '../../../formats/text/charsets.ts';
import { ownedCopy } from '../../../net/request/body.ts';
import type { AckHandle } from '../../../otlp/ack-handle.ts';
import { lease, releaseBuffer } from '../../../otlp/lease.ts';
import type { Refusal } from '../../../otlp/refusal.ts';
import type { EntryConfig, TcpConfig } from './config.ts';
import { type RecordOptions, splittingOf } from './lines.ts';
import { type ChunkOrder, SocketInput } from './socket-input.ts';

const FLUSH_MS = 500;
/** A sender that stops in the middle of a line will probably send more, so the flush waits this many periods. */
const PERIODS_FOR_HALF_A_LINE = 4;
/** Short lines grow many times over as records. Once a chunk has made this many bytes, the rest of it waits. */
const MAX_MADE_BYTES = 2 * 1024 * 1024;
/** A piece is so short that it makes at most about this much, even if each of its bytes is a record. */
const MAX_PIECE_OUTPUT_BYTES = 8 * 1024 * 1024;
const RECORD_BYTES = 64;

class Session implements StreamSession, ChunkOrder {
  lastWaiting: Promise<unknown> | undefined;
  protected readonly input: SocketInput;
  protected readonly decoder: Decoder;
  readonly #info: StreamInfo;
  readonly #hasLines: boolean;
  #unread: Buffer | undefined;

  constructor(input: SocketInput, splitting: Splitting, info: StreamInfo) {
    this.input = input;
    this.#info = info;
    this.#hasLines = splitting.framing.delimiter !== 'none';
    this.decoder = new Decoder(splitting, input.batcher);
  }

  get heldBytes(): number {
    return this.decoder.heldBytes;
  }

  data(bytes: Buffer, ack: AckHandle): undefined {
    // The decoder copies what it needs, so the chunk is freed without waiting for the queue.
    lease(bytes);
    this.run(ack, () => {
      this.#decode(bytes, ack);
      releaseBuffer(bytes);
    });
  }

  takeUnread(): Buffer | undefined {
    const unread = this.#unread;
    this.#unread = undefined;
    return unread;
  }

  flush(ack: AckHandle): void {
    if (!this.decoder.isHolding) return;
    this.input.context.log.warn(
      'An unfinished line is passed on in parts, because others need the memory; see service::sharding::max_in_flight_mib',
    );
    this.run(ack, () => this.decoder.flush(false));
  }

  end(reason: StreamEnd, ack: AckHandle): void {
    if (this.lastWaiting || this.decoder.isHolding) this.run(ack, () => this.decoder.flush(reason === 'closed'));
  }

  handOver(): Buffer | undefined {
    return this.lastWaiting ? undefined : this.decoder.takeRest();
  }

  #decode(bytes: Buffer, ack: AckHandle): void {
    // After a wait for a look-up, the engine has asked for the rest already.
    const mayStop = this.#hasLines && !this.lastWaiting;
    const recordBytes = RECORD_BYTES + this.input.batcher.attributes.length;
    const pieceBytes = mayStop ? Math.ceil(MAX_PIECE_OUTPUT_BYTES / recordBytes) : bytes.length;
    const { roomBytes } = ack;
    for (let at = 0; at < bytes.length; at += pieceBytes) {
      if (roomBytes - ack.roomBytes >= MAX_MADE_BYTES) {
        this.#unread = ownedCopy([bytes.subarray(at)], bytes.length - at);
        return;
      }
      this.decoder.write(bytes.subarray(at, at + pieceBytes));
    }
  }

  protected run(ack: AckHandle, decode: () => void): void {
    const { peer, local } = this.#info;
    this.input.run(this, [peer], local, ack, () => {
      this.input.from(peer, local);
      decode();
    });
  }
}

/** A session that flushes its unfinished record once the sender has been silent for a while. */
class TimedSession extends Session {
  readonly #periodMs: number;
  #timer: Timer | undefined;
  /** The number of chunks not yet stored. While they wait the socket is not read, so the sender only seems silent. */
  #unstored = 0;
  #silentPeriods = 0;
  #offset = 0;

  constructor(input: SocketInput, splitting: Splitting, info: StreamInfo, periodMs: number) {
    super(input, splitting, info);
    this.#periodMs = periodMs;
  }

  override data(bytes: Buffer, ack: AckHandle): undefined {
    this.#silentPeriods = this.#timer ? -1 : 0;
    this.#unstored++;
    ack.onSettled(() => this.#unstored--);
    super.data(bytes, ack);
    this.#timer ??= this.input.context.clock.after(this.#periodMs, () => this.#tick());
  }

  override end(reason: StreamEnd, ack: AckHandle): void {
    this.#timer?.cancel();
    super.end(reason, ack);
  }

  override handOver(): Buffer | undefined {
    const unfinished = super.handOver();
    if (unfinished) this.#timer?.cancel();
    return unfinished;
  }

  #tick(): void {
    const { decoder } = this;
    this.#timer = undefined;
    if (!this.lastWaiting && !decoder.isHolding) return;
    const isWaiting = this.lastWaiting || (this.#unstored > 0 && this.#silentPeriods < 0);
    const hasProgress = decoder.offset !== this.#offset;
    this.#offset = decoder.offset;
    if (!isWaiting) this.#silentPeriods++;
    if (this.#silentPeriods >= (decoder.isWithinLine ? PERIODS_FOR_HALF_A_LINE : 1)) {
      if (this.#unstored === 0 || !decoder.isWithinLine) this.#runWithOwnAck(() => decoder.flush(false));
    } else if (!hasProgress && decoder.isWithinLine) this.#runWithOwnAck(() => decoder.searchRest());
    this.#timer = this.input.context.clock.after(this.#periodMs, () => this.#tick());
  }

  #runWithOwnAck(decode: () => void): void {
    const { context } = this.input;
    const settled = (refusal: Refusal | undefined): void => {
      if (refusal) context.log.error('Held records could not be stored', { reason: refusal.message });
    };
    context.withAck({ settled, pressure: 'wait', order: this }, (ack) => this.run(ack, decode));
  }
}

export function tcpInput(
  config: EntryConfig & TcpConfig,
  recordOptions: RecordOptions,
  context: ReceiverContext,
): Receiver {
  const input = new SocketInput(config, recordOptions, 'tcp', context);
  const framing = config.one_log_per_packet ? ({ delimiter: 'none', counting: 'off' } as const) : recordOptions.framing;
  const splitting = splittingOf(config, config.max_log_size, framing);
  const holdsWholeRecords = splitting.multiline || (isNop(splitting.encoding) && !config.one_log_per_packet);
  const periodMs = config.force_flush_period ?? (holdsWholeRecords ? FLUSH_MS : 0);
  return {
    openStream: (info) =>
      periodMs > 0 ? new TimedSession(input, splitting, info, periodMs) : new Session(input, splitting, info),
  };
}
