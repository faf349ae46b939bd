export const byteLengthOf = (chunks: readonly Uint8Array[]): number =>
  chunks.reduce((sum, chunk) => sum + chunk.length, 0);

export const joinChunks = (chunks: readonly Buffer[]): Buffer =>
  chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
