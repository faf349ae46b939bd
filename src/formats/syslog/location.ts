// Finds the UTC offset of a sender's local time: from the zone abbreviation that it sent, or from the configured zone.
import { DAY, loadZone, UTC, type Zone } from '../time/zone.ts';

/** Hours east of UTC. A name that several zones share has the commonest first. */
const HOURS_BY_NAME: Readonly<Record<string, readonly number[]>> = {
  ...{ UTC: [0], GMT: [0], WET: [0], WEST: [1], BST: [1], CET: [1], CEST: [2], MET: [1], MEST: [2], MEZ: [1] },
  ...{ MESZ: [2], EET: [2], EEST: [3], MSK: [3], SAST: [2], WAT: [1], EAT: [3], IDT: [3], GST: [4], PKT: [5] },
  ...{ IST: [5.5, 1, 2], ICT: [7], WIB: [7], HKT: [8], SGT: [8], PHT: [8], JST: [9], KST: [9], AWST: [8] },
  ...{ ACST: [9.5], ACDT: [10.5], AEST: [10], AEDT: [11], NZST: [12], NZDT: [13], HST: [-10], AKST: [-9] },
  ...{ AKDT: [-8], PST: [-8], PDT: [-7], MST: [-7], MDT: [-6], CST: [-6, 8], CDT: [-5], EST: [-5], EDT: [-4] },
  ...{ AST: [-4, 3], ADT: [-3], NST: [-3.5], NDT: [-2.5], BRT: [-3], ART: [-3] },
};

/** Up to five capital letters as one number, so that no string is made to look a name up. */
export function nameCode(bytes: Uint8Array, from: number, to: number): number {
  let code = 0;
  for (let i = from; i < to; i++) code = code * 32 + (bytes[i] & 31);
  return code;
}

const OFFSETS_BY_CODE = new Map(
  Object.entries(HOURS_BY_NAME).map(([name, hours]) => [
    nameCode(Buffer.from(name), 0, name.length),
    hours.map((each) => each * 3600),
  ]),
);

/** Seconds east of UTC that a zone's abbreviation may mean. */
export const offsetsOfName = (code: number): readonly number[] | undefined => OFFSETS_BY_CODE.get(code);

export class Location {
  readonly #zone: Zone;

  /** `name` is an IANA zone, or `Local`. It throws for any other. */
  constructor(name: string) {
    this.#zone = loadZone(name || 'UTC');
  }

  /**
   * `wall` is the local time, counted as if it were UTC. When clocks go back and an hour repeats, this picks the
   * instant that is nearer to now.
   */
  toUtc(wall: number, nowSeconds: number): number {
    const zone = this.#zone;
    if (zone === UTC) return wall;
    const before = zone.offsetAt(wall - DAY);
    const after = zone.offsetAt(wall + DAY);
    // A time in the skipped hour comes from a clock that has not been put forward yet.
    if (before === after || zone.offsetAt(wall - after) !== after) return wall - before;
    const isRepeated = zone.offsetAt(wall - before) === before;
    return (
      wall -
      (isRepeated && Math.abs(wall - before - nowSeconds) <= Math.abs(wall - after - nowSeconds) ? before : after)
    );
  }
}
