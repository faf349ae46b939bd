// gRPC's framing of a message: one byte that says whether it is compressed, a big-endian u32 length, the bytes.

export const FRAME_HEADER_BYTES = 5;

/** Large frames and windows, so that a batch arrives in few reads and never waits for a window update. */
export const HTTP2_SETTINGS = { initialWindowSize: 4 * 1024 * 1024, maxFrameSize: 1024 * 1024 } as const;
export const CONNECTION_WINDOW_BYTES = 16 * 1024 * 1024;

export function frameHeader(length: number, isCompressed: boolean): Buffer {
  const header = Buffer.allocUnsafe(FRAME_HEADER_BYTES);
  header[0] = isCompressed ? 1 : 0;
  header.writeUInt32BE(length, 1);
  return header;
}

/** Finds the one message of a unary call in its chunks, however they are cut. */
export class FrameReader {
  /** The length of the message, or -1 until the whole frame header has come. */
  length = -1;
  flag = 0;
  #headerBytes = 0;
  #declared = 0;

  /** Returns the part of the chunk that follows the frame header. */
  push(chunk: Buffer): Buffer {
    let at = 0;
    for (; this.#headerBytes < FRAME_HEADER_BYTES && at < chunk.length; at++) {
      if (this.#headerBytes++ === 0) this.flag = chunk[at];
      else this.#declared = this.#declared * 256 + chunk[at];
    }
    if (this.#headerBytes === FRAME_HEADER_BYTES) this.length = this.#declared;
    return at === 0 ? chunk : chunk.subarray(at);
  }
}

/** Encodes text for the `grpc-message` header. */
export const percentEncode = (text: string): string =>
  text.replace(/[^\x20-\x24\x26-\x7e]+/g, (run) =>
    Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );

export function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
