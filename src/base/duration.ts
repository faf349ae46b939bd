// Go's durations, such as `1h30m` or `-1.5s`.
export const NANOS_IN = { ns: 1n, us: 1000n, ms: 10n ** 6n, s: 10n ** 9n, m: 60n * 10n ** 9n, h: 3600n * 10n ** 9n };

const PART = /(?=\.?\d)(\d{0,20})(?:\.(\d{0,20})\d*)?(ns|[uµμ]s|ms|s|m|h)/gy;

/** Parses a duration into exact nanoseconds. Returns undefined if the text is not a duration. */
export function durationNanos(text: string): bigint | undefined {
  const parts = text.replace(/^[+-]/, '');
  let size = 0n;
  const rest = parts.replace(PART, (_, whole: string, fraction: string | undefined, unit: string) => {
    const nanos = NANOS_IN[unit as keyof typeof NANOS_IN] ?? NANOS_IN.us;
    size += (BigInt(whole + (fraction ?? '')) * nanos) / 10n ** BigInt(fraction?.length ?? 0);
    return '';
  });
  if (parts !== '0' && (parts === '' || rest !== '')) return undefined;
  return text[0] === '-' ? -size : size;
}
