const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

export const amount = (value: number): string =>
  compact.format(value < 10 ? Math.round(value * 10) / 10 : Math.round(value));

export const percent = (share: number): string => `${Math.round(share * 100)}%`;

export const clock = (time: number): string => new Date(time).toLocaleTimeString('en-GB');

export function bytes(count: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, count)) / 10));
  return `${Math.round(count / 1024 ** power)} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

export function duration(seconds: number): string {
  if (seconds === 0) return '0 s';
  if (seconds < 1) return `${amount(seconds * 1000)} ms`;
  if (seconds < 120) return `${amount(seconds)} s`;
  if (seconds < 2 * 3600) return `${amount(seconds / 60)} min`;
  return seconds < 2 * 86_400 ? `${amount(seconds / 3600)} h` : `${amount(seconds / 86_400)} d`;
}
