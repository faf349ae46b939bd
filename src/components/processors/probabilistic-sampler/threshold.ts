// OpenTelemetry's consistent sampling keeps an item when its 56 bits of randomness reach a threshold. Both are held as
// 14 lower-case hexadecimal digits: that is how they travel, and such texts compare as their numbers do.

export const KEEP_ALL = '00000000000000';
/** Compares as greater than every randomness. */
export const KEEP_NONE = 'g';
export const HIGHEST_RANDOMNESS = 'ffffffffffffff';

const DIGITS = 14;
const RANGE = 2n ** 56n;
const BUCKETS = 2 ** 14;

const digitsOf = (value: bigint): string => (value >= RANGE ? KEEP_NONE : value.toString(16).padStart(DIGITS, '0'));

export const isThreshold = (text: string): boolean => /^[\da-f]{1,14}$/i.test(text);
export const isRandomness = (text: string): boolean => /^[\da-f]{14}$/i.test(text);
export const expanded = (threshold: string): string => threshold.toLowerCase().padEnd(DIGITS, '0');
export const shortened = (threshold: string): string => threshold.replace(/0+$/, '') || '0';

export const probabilityOf = (threshold: string): number => Number(RANGE - BigInt(`0x${threshold}`)) / 2 ** 56;

function leadingZeroDigits(fraction: number): number {
  let digits = 0;
  for (let rest = fraction; rest < 1 / 16; rest *= 16) digits++;
  return digits;
}

/**
 * The threshold for a probability, rounded to `precision` digits, not counting leading `f`s or zeros. Undefined if the
 * probability is out of range.
 */
export function thresholdOf(probability: number, precision: number): string | undefined {
  if (probability === 1) return KEEP_ALL;
  if (!(probability >= 2 ** -56 && probability < 1)) return undefined;
  const digits = Math.min(DIGITS, precision + leadingZeroDigits(Math.min(probability, 1 - probability)));
  const step = 16n ** BigInt(DIGITS - digits);
  const exact = RANGE - BigInt(Math.round(probability * 2 ** 56));
  return digitsOf(((exact + step / 2n) / step) * step);
}

/** `hash_seed` mode keeps a whole number of 16,384 buckets, counted in single precision as the Collector does. */
export function bucketThreshold(percent: number): string {
  const kept = Math.trunc(Math.fround(percent * Math.fround(BUCKETS / 100)));
  return digitsOf(BigInt(BUCKETS - kept) << 42n);
}

const FNV_PRIME = 0x01000193;
const FNV_BASIS = 0x811c9dc5;

/**
 * Makes randomness from the FNV-1a hash of the seed and the bytes. The hash's low 14 bits are the bucket, and low
 * buckets are kept first, so the top of the randomness is the bucket's complement. The rest is filled as the Collector
 * fills it.
 */
export function hashedRandomness(seed: number, bytes: Uint8Array): string {
  let hash = FNV_BASIS;
  for (let shift = 0; shift < 32; shift += 8) hash = Math.imul(hash ^ ((seed >>> shift) & 0xff), FNV_PRIME);
  for (const byte of bytes) hash = Math.imul(hash ^ byte, FNV_PRIME);
  const bucket = hash & (BUCKETS - 1);
  const filling = (hash >>> 18) ^ ((hash >>> 18) << 10);
  const high = (BUCKETS - 1 - bucket) * BUCKETS + (filling >>> 14);
  const low = (filling % BUCKETS) * BUCKETS + bucket;
  return high.toString(16).padStart(7, '0') + low.toString(16).padStart(7, '0');
}
