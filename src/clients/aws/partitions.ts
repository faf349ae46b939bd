// Formats the time partition in the keys of an archive's objects.
import { type Civil, civilOf } from '../../formats/time/time.ts';
import { loadZone } from '../../formats/time/zone.ts';

export const PARTITION_FORMATS = {
  hour: 'year=%Y/month=%m/day=%d/hour=%H',
  minute: 'year=%Y/month=%m/day=%d/hour=%H/minute=%M',
};

const padded = (value: number, digits = 2): string => String(value).padStart(digits, '0');

const DIRECTIVES: Readonly<Record<string, (time: Civil) => string>> = {
  '%Y': (time) => padded(time.year, 4),
  '%y': (time) => padded(time.year % 100),
  '%m': (time) => padded(time.month),
  '%d': (time) => padded(time.day),
  '%j': (time) => padded(time.yearDay, 3),
  '%F': (time) => `${padded(time.year, 4)}-${padded(time.month)}-${padded(time.day)}`,
  '%H': (time) => padded(time.hour),
  '%M': (time) => padded(time.minute),
  '%%': () => '%',
};
const DIRECTIVE = /%.?/g;

export function partitionFormatter(format: string, zoneName: string): (ms: number) => string {
  const unknown = format.match(DIRECTIVE)?.find((directive) => !DIRECTIVES[directive]);
  if (unknown) throw new Error(`has ${unknown}, which is not one of ${Object.keys(DIRECTIVES).join(' ')}`);
  const zone = loadZone(zoneName);
  return (ms) => {
    const time = civilOf({ nanos: BigInt(Math.floor(ms)) * 1_000_000n, zone });
    return format.replace(DIRECTIVE, (directive) => DIRECTIVES[directive](time));
  };
}

interface KeyLayout {
  readonly s3_base_prefix: string;
  readonly s3_prefix: string;
  readonly s3_partition?: keyof typeof PARTITION_FORMATS;
  readonly s3_partition_format?: string;
  readonly s3_partition_timezone: string;
  readonly file_prefix: string;
}

/** Returns a function that gives the key prefix for the objects of a given time. */
export function keyPrefixes(layout: KeyLayout): (ms: number, prefix?: string) => string {
  const format = layout.s3_partition_format ?? PARTITION_FORMATS[layout.s3_partition ?? 'minute'];
  const partition = partitionFormatter(format, layout.s3_partition_timezone);
  return (ms, prefix = layout.s3_prefix) => {
    const folders = [layout.s3_base_prefix, prefix, partition(ms)].flatMap((path) => path.split('/')).filter(Boolean);
    return [...folders, layout.file_prefix].join('/');
  };
}
