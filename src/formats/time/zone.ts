// Time zones from the database inside Node. Times here are whole seconds since 1970, and offsets are seconds east.
export interface Zone {
  readonly name: string;
  offsetAt(seconds: number): number;
  /** Such as CET; '' where there is none. */
  abbreviationAt(seconds: number): string;
}

export const DAY = 86_400;
const MAX_CACHED_DAYS = 4096;
/** Each locale knows only the abbreviations that are used in its own part of the world. */
const ABBREVIATING_LOCALES = ['en-US', 'en-GB', 'en-AU', 'en-CA', 'en-IN', 'en-ZA', 'en-SG', 'en-HK', 'ja-JP', 'id-ID'];

export const fixedZone = (name: string, offset: number): Zone => ({
  name,
  offsetAt: () => offset,
  abbreviationAt: () => name,
});

export const UTC = fixedZone('UTC', 0);

const zoneNameIn = (format: Intl.DateTimeFormat, seconds: number): string =>
  format.formatToParts(seconds * 1000).find(({ type }) => type === 'timeZoneName')?.value ?? '';

interface Day {
  readonly before: number;
  readonly changesAt: number;
  readonly after: number;
}

/** A zone from Node's database. A call to Intl takes microseconds, so the offsets of each day are cached. */
class DatabaseZone implements Zone {
  readonly name: string;
  readonly #format: Intl.DateTimeFormat;
  readonly #days = new Map<number, Day>();
  readonly #abbreviations = new Map<number, string>();

  constructor(name: string) {
    this.name = name;
    this.#format = new Intl.DateTimeFormat('en-US', { timeZone: name, timeZoneName: 'longOffset' });
  }

  offsetAt(seconds: number): number {
    const number = Math.floor(seconds / DAY);
    const day = this.#days.get(number) ?? this.#loadDay(number);
    return seconds < day.changesAt ? day.before : day.after;
  }

  abbreviationAt(seconds: number): string {
    const offset = this.offsetAt(seconds);
    let name = this.#abbreviations.get(offset);
    if (name !== undefined) return name;
    for (const locale of ABBREVIATING_LOCALES) {
      name = zoneNameIn(new Intl.DateTimeFormat(locale, { timeZone: this.name, timeZoneName: 'short' }), seconds);
      if (/^[A-Z]{3,5}$/.test(name)) break;
      name = '';
    }
    this.#abbreviations.set(offset, name as string);
    return name as string;
  }

  #offsetFromIntl(seconds: number): number {
    const [, sign, hours = 0, minutes = 0, rest = 0] =
      /([+\u2212-])(\d+):(\d+)(?::(\d+))?/.exec(zoneNameIn(this.#format, seconds)) ?? [];
    return (sign && sign !== '+' ? -1 : 1) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(rest));
  }

  #loadDay(number: number): Day {
    let low = number * DAY;
    let high = low + DAY;
    const before = this.#offsetFromIntl(low);
    const after = this.#offsetFromIntl(high);
    while (before !== after && high - low > 1) {
      const middle = Math.floor((low + high) / 2);
      if (this.#offsetFromIntl(middle) === before) low = middle;
      else high = middle;
    }
    if (this.#days.size === MAX_CACHED_DAYS) this.#days.clear();
    const day = { before, changesAt: high, after };
    this.#days.set(number, day);
    return day;
  }
}

/** The loaded zones, by lower-case name because Intl ignores case. So the map cannot outgrow the database. */
const zones = new Map<string, Zone>([['utc', UTC]]);

/** An IANA name such as Europe/Paris, UTC, or Local (also '') for the machine's zone. */
export function loadZone(name: string): Zone {
  const key = name.toLowerCase() || 'local';
  let zone = zones.get(key);
  if (zone) return zone;
  try {
    zone = key === 'local' ? loadZone(new Intl.DateTimeFormat().resolvedOptions().timeZone) : new DatabaseZone(name);
  } catch {
    if (key !== 'local') throw new Error(`unknown time zone "${name}": use a name such as UTC or Europe/Paris`);
    zone = UTC;
  }
  zones.set(key, zone);
  return zone;
}

/**
 * The instant at which the zone's clocks show `wall`. A time that is skipped or repeated gets the offset that Go gives
 * it.
 */
export function fromWallClock(wall: number, zone: Zone): number {
  return wall - zone.offsetAt(wall - zone.offsetAt(wall));
}
