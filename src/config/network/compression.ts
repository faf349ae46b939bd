// The compressions that listeners and clients know, by their names in HTTP's Content-Encoding.

export const ENCODINGS = ['gzip', 'zlib', 'deflate', 'zstd', 'snappy', 'x-snappy-framed'] as const;
export type Encoding = (typeof ENCODINGS)[number];
