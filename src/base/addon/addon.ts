// Loads the native addon, and declares its functions.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { packageRoot } from '../package-root.ts';

/** The calls of native-bindings/addon.cc. */
export interface Addon {
  /** Returns the request's item count, or -1 if the request is not valid. */
  validate(rules: Uint16Array, root: number, request: Uint8Array): number;
  split(request: Uint8Array, isMetrics: 0 | 1, partOfItem: Uint16Array, parts: number): (Buffer | undefined)[];
  crc32c(bytes: Uint8Array, seed: number): number;
  /**
   * Inflates `gzip` into `plain`, and rewrites `gzip` in place as a deflate fragment, from byte 10 up to the returned
   * offset. Returns 0 if it cannot, and `gzip` is then unchanged.
   */
  inflateToFragment(gzip: Uint8Array, plain: Uint8Array): number;
  /** See src/formats/syslog/bulk.ts. */
  writeSyslog(input: Uint8Array, output: Uint8Array, priorities: Uint8Array, tail: Uint8Array, run: Uint32Array): void;
  /** Takes a `flock` on the file. Returns 0 if another process holds it. */
  tryLock(fd: number): 0 | 1;
  /** The descriptor of a socket bound with SO_REUSEPORT, or minus errno. */
  sharedSocket(ip: string, port: number, isUdp: 0 | 1, isIpv6Only: 0 | 1): number;
  /** Frees the buffer's memory at once, and leaves the buffer empty. */
  free(memory: ArrayBuffer): void;
  tuneAllocator(): void;
  /** Returns the allocator's free memory to the kernel. */
  trimAllocator(): void;
  /** Runs `trimAllocator` in libuv's thread pool, since it can take tens of milliseconds. */
  trimAllocatorInBackground(): void;
}

function load(): Addon | string {
  if (process.env.SLUICE_NATIVE === '0') return 'SLUICE_NATIVE is 0';
  const folder = join(packageRoot, 'native-bindings');
  const path = ['build', `prebuilds/${process.platform}-${process.arch}`]
    .map((place) => join(folder, place, 'sluice.node'))
    .find((file) => existsSync(file));
  if (!path) return `it is not built; with a C++ compiler, run "node ${join(folder, 'build.mjs')}"`;
  try {
    return createRequire(import.meta.url)(path) as Addon;
  } catch (error) {
    return `it did not load: ${(error as Error).message}`;
  }
}

const loaded = load();

export const addon: Addon | undefined = typeof loaded === 'string' ? undefined : loaded;

/** Why the TypeScript fallbacks are in use, if they are. */
export const addonMissingBecause: string | undefined = typeof loaded === 'string' ? loaded : undefined;
