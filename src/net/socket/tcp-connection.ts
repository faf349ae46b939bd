// Passes the bytes of one TCP connection to its shard, and stops reading while the budget has no room for more.
import type { Socket } from 'node:net';
import { discarded } from '../../base/addon/garbage.ts';
import { type Answer, isRefusal, type StreamEnd, type StreamInfo, type TcpSpec } from '../../contract/listener.ts';
import type { Budget } from '../budget.ts';
import { type Claim, type ClaimOwner, type Need, Sender } from '../budget-accounts.ts';
import type { Ingress, StreamHandle } from '../ingress.ts';
import { ownedCopy } from '../request/body.ts';

/**
 * The most bytes that one connection may have read but not yet stored. At 4 MiB, syslog's records outgrew the part
 * of the queue that is kept in memory, were read back from disk, and cost far more CPU.
 */
const WINDOW_BYTES = 1024 * 1024;
/** The bytes go to the shard at the end of the event loop's turn, or as soon as there are this many. */
const CHUNK_BYTES = 256 * 1024;
/** The most that Node reads from a socket at once. */
const READ_BYTES = 64 * 1024;
/** Charged for each chunk's objects, so that the budget also limits the number of tiny chunks. */
const OVERHEAD_BYTES = 1024;
/** An unfinished frame of up to this size is not charged, since it is less than the socket itself costs. */
const FREE_FRAME_BYTES = 1024;
/** Idle connections are left reading. Once they have brought this much that did not fit, all of them are paused. */
const MAX_UNPLANNED_BYTES = 2 * 1024 * 1024;
/** A sender that leaves this much of our answers unread is disconnected. */
const MAX_UNREAD_BYTES = 1024 * 1024;
/** By who waits: how long a frame may stand still before it is ended. A line gets longer, as it is not sent again. */
const STALLED_FRAME_MS: Record<Need, number> = { low: 30_000, high: 10_000, urgent: 3000 };
const STALLED_LINE_MS: Record<Need, number> = { low: 60_000, high: 30_000, urgent: 3000 };

/** What the connections of one listener share. */
export interface ConnectionGroup {
  readonly spec: TcpSpec;
  readonly ingress: Ingress;
  readonly connections: ReadonlySet<Connection>;
  unplannedBytes: number;
  /** When a connection last finished a frame that took several reads. */
  frameEndedAt: number;
  closed(connection: Connection): void;
}

/**
 * After `socket.pause()`, Node reads up to 64 KiB more into a buffer that no budget sees. With thousands of connections
 * that is too much, so reading is stopped at the handle, as node:http does it.
 */
function setReading(socket: Socket, isReading: boolean): void {
  const handle = (socket as { _handle?: { readStart?(): void; readStop?(): void } })._handle;
  if (handle?.readStart && handle.readStop) handle[isReading ? 'readStart' : 'readStop']?.();
  else socket[isReading ? 'resume' : 'pause']();
}

export class Connection implements ClaimOwner {
  readonly #socket: Socket;
  readonly #group: ConnectionGroup;
  readonly #budget: Budget;
  readonly #sender: Sender;
  readonly #handle: StreamHandle | undefined;
  readonly #answers: boolean;
  #chunks: Buffer[] = [];
  #gathered = 0;
  #unstored = 0;
  #unanswered = 0;
  /** The claims for the next read, for the chunks that are being gathered, and for the session's unfinished frame. */
  #nextRead: Claim | undefined;
  #gathering: Claim | undefined;
  #frame: Claim | undefined;
  #isPaused = false;
  /** When bytes last came or reading began again, while it has an unfinished frame. */
  #activeAt = 0;
  #ending: StreamEnd | undefined;
  #isClosed = false;

  constructor(socket: Socket, ends: StreamInfo, group: ConnectionGroup) {
    const { spec, ingress } = group;
    this.#socket = socket;
    this.#group = group;
    this.#budget = ingress.budget;
    this.#sender = new Sender(ingress.budget.receiver(ingress.receiver), true);
    this.#answers = spec.answers ?? false;
    this.#handle = ingress.openStream(ends, () => socket.destroy());
    const idleMs = spec.settings.idle_timeout;
    // A paused socket is idle only because we do not read it, so its timeout starts again.
    if (idleMs)
      socket.setTimeout(idleMs).on('timeout', () => (this.#isPaused ? socket.setTimeout(idleMs) : socket.destroy()));
    socket.on('error', () => {});
    socket.on('data', (chunk: Buffer) => this.#gather(chunk));
    socket.on('end', () => {
      this.#ending ??= 'closed';
      this.#finish();
    });
    socket.on('close', () => this.#close());
    if (!this.#handle) socket.destroy();
    else this.#readOrPause();
  }

  stop(): void {
    this.#ending ??= 'shutdown';
    this.#finish();
  }

  destroy(): void {
    this.#socket.destroy();
  }

  onGranted(): void {
    this.#resume();
    this.#lapseSoon(this.#nextRead as Claim);
  }

  /**
   * Ends an unfinished frame that stands still. A receiver of lines passes on what it has as a partial record. One that
   * answers its sender cannot, so the connection is closed, and the sender sends the frame again.
   */
  onReclaim(need: Need): boolean {
    if (!this.#frame || this.#unanswered > 0 || this.#gathered > 0 || this.#isClosed) return false;
    // A paused connection is not to blame. It gives way only if memory is exhausted and no frame is being finished.
    if (this.#isPaused && need !== 'urgent') return false;
    const since = this.#isPaused ? Math.max(this.#activeAt, this.#group.frameEndedAt) : this.#activeAt;
    if (performance.now() - since < (this.#answers ? STALLED_FRAME_MS : STALLED_LINE_MS)[need]) return false;
    if (this.#answers) {
      const { ingress } = this.#group;
      ingress.counter('sluice_ingress_refused_connections').value++;
      ingress.log.warn('A connection was closed', {
        reason: 'it stopped within a message, and others need the memory (service::sharding::max_in_flight_mib)',
      });
      this.#socket.destroy();
    } else this.#send(Buffer.allocUnsafeSlow(0), this.#budget.take(this.#sender, OVERHEAD_BYTES, this));
    return true;
  }

  #finish(): void {
    if (!this.#answers || this.#unstored === 0) this.#socket.end();
  }

  #close(): void {
    const socket = this.#socket;
    this.#isClosed = true;
    // Node may have buffered bytes, and they must be stored too.
    for (let chunk = socket.removeAllListeners('data').read(); chunk; chunk = socket.read()) this.#gather(chunk);
    if (this.#nextRead) this.#budget.release(this.#nextRead);
    this.#handOff();
    // The frame's memory is in use until the session has passed it on.
    this.#handle?.end(this.#ending ?? 'broken', () => this.#holdFrame(0));
    this.#budget.frameEnded(this.#sender);
    this.#group.closed(this);
  }

  #answer(answer: Answer): void {
    const socket = this.#socket;
    if (isRefusal(answer) || socket.writableLength > MAX_UNREAD_BYTES) socket.destroy();
    else if (answer && socket.writable) {
      socket.write(answer.body);
      if (answer.closes) socket.destroySoon();
    }
    if (this.#ending) this.#finish();
  }

  #gather(chunk: Buffer): void {
    const { length } = chunk;
    if (this.#gathering) this.#budget.resize(this.#gathering, this.#gathering.bytes + length);
    else {
      setImmediate(() => this.#handOff());
      this.#claimChunk(length + OVERHEAD_BYTES);
    }
    discarded(length);
    this.#chunks.push(chunk);
    this.#gathered += length;
    this.#unstored += length;
    if (this.#gathered >= CHUNK_BYTES) this.#handOff();
    this.#readOrPause();
  }

  #claimChunk(bytes: number): void {
    const [budget, group, granted] = [this.#budget, this.#group, this.#nextRead];
    if (granted?.state === 'held') {
      this.#gathering = granted;
      this.#nextRead = undefined;
      budget.resize(granted, bytes);
      return;
    }
    if (!budget.hasRoom(this.#sender, bytes)) group.unplannedBytes += bytes;
    this.#gathering = budget.take(this.#sender, bytes, this);
    if (group.unplannedBytes < MAX_UNPLANNED_BYTES) return;
    group.unplannedBytes = 0;
    for (const other of group.connections) if (!other.#isPaused && !other.#nextRead) other.#readOrPause();
  }

  #handOff(): void {
    const claim = this.#gathering;
    if (!claim) return;
    const bytes = ownedCopy(this.#chunks, this.#gathered);
    this.#chunks = [];
    this.#gathered = 0;
    this.#gathering = undefined;
    this.#send(bytes, claim);
  }

  #send(bytes: Buffer, claim: Claim): void {
    const size = bytes.length;
    this.#unanswered++;
    this.#handle?.data(bytes, (answer, heldBytes) => {
      this.#unanswered--;
      this.#unstored -= size;
      const before = this.#sender.frameBytes;
      const hasEnded = heldBytes < Math.max(before, size, FREE_FRAME_BYTES) || answer !== undefined;
      const hasLongEnded = hasEnded && before > 0;
      // A new frame gets a new claim, so that only a frame that stays unfinished becomes overdue.
      if (hasLongEnded) this.#holdFrame(0);
      this.#holdFrame(heldBytes);
      this.#budget.release(claim, hasEnded);
      if (hasLongEnded && size > 0) this.#group.frameEndedAt = performance.now();
      if (hasEnded) this.#budget.frameEnded(this.#sender);
      if (this.#answers) this.#answer(answer);
      if (this.#isPaused) this.#readOrPause();
    });
  }

  #holdFrame(heldBytes: number): void {
    const frame = this.#frame;
    const bytes = heldBytes > FREE_FRAME_BYTES ? heldBytes : 0;
    this.#sender.frameBytes = bytes;
    if (bytes > 0) {
      this.#activeAt = performance.now();
      if (frame) this.#budget.resize(frame, bytes);
      else this.#frame = this.#budget.take(this.#sender, bytes, this);
    } else if (frame) {
      this.#frame = undefined;
      this.#budget.release(frame);
    }
  }

  /** Reads on if another read fits. Otherwise it pauses, and waits for its turn or for its own chunks to be stored. */
  #readOrPause(): void {
    if (this.#isClosed || this.#nextRead?.state === 'held') return;
    const isWindowFull = this.#unstored >= WINDOW_BYTES;
    if (!isWindowFull && this.#budget.hasRoom(this.#sender, READ_BYTES)) {
      if (this.#isPaused) this.#resume();
      return;
    }
    this.#isPaused = true;
    setReading(this.#socket, false);
    if (isWindowFull || this.#nextRead) return;
    this.#nextRead = this.#budget.claim(this.#sender, READ_BYTES, this);
    if (this.#nextRead.state === 'held') this.onGranted();
  }

  #resume(): void {
    this.#isPaused = false;
    if (this.#frame) this.#activeAt = performance.now();
    if (!this.#socket.destroyed && !this.#socket.readableEnded) setReading(this.#socket, true);
  }

  /** Gives back the room for a read if the socket brings nothing in the event loop's next turn. */
  #lapseSoon(claim: Claim): void {
    setImmediate(() =>
      setImmediate(() => {
        if (this.#nextRead !== claim) return;
        this.#nextRead = undefined;
        this.#budget.release(claim);
        if (this.#unanswered === 0) this.#budget.frameEnded(this.#sender);
      }),
    );
  }
}
