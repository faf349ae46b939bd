// Looks up IP addresses in a MaxMind database, and caches the resulting `geo.*` attributes.

import { isIP } from 'node:net';
import { LRUCache } from 'lru-cache';
import { type CityResponse, Reader } from 'mmdb-lib';
import { copyOfText } from '../../../base/text.ts';

export type GeoAttributes = readonly (readonly [string, string | number])[];

const MAX_CACHED = 10_000;

function geoAttributesOf({
  city,
  postal,
  country,
  continent,
  subdivisions,
  location,
}: Partial<CityResponse>): GeoAttributes {
  const region = subdivisions?.at(-1);
  const hasCoordinates = location?.latitude || location?.longitude;
  return Object.entries({
    'geo.city_name': city?.names?.en,
    'geo.postal_code': postal?.code,
    'geo.country_name': country?.names?.en,
    'geo.country_iso_code': country?.iso_code,
    'geo.continent_name': continent?.names?.en,
    'geo.continent_code': continent?.code,
    'geo.region_name': region?.names?.en,
    'geo.region_iso_code': region?.iso_code,
    'geo.timezone': location?.time_zone,
    'geo.location.lat': hasCoordinates ? location.latitude : undefined,
    'geo.location.lon': hasCoordinates ? location.longitude : undefined,
  }).filter((pair): pair is [string, string | number] => typeof pair[1] === 'number' || Boolean(pair[1]));
}

export class GeoDatabase {
  readonly #reader: Reader<CityResponse>;
  readonly #cache = new LRUCache<string, GeoAttributes>({ max: MAX_CACHED });

  constructor(bytes: Buffer) {
    try {
      // Many addresses share one record, and decoding it is most of the work.
      this.#reader = new Reader(bytes, { cache: new LRUCache<string | number, object>({ max: MAX_CACHED }) });
    } catch {
      throw new Error('it is not a MaxMind database; if it came in an archive, unpack it');
    }
    const type = this.#reader.metadata.databaseType;
    if (!/city|country|enterprise|location/i.test(type))
      throw new Error(`it is a ${type} database, which has no places`);
  }

  /** Undefined when the text is no IP address, and empty when the address is not in the database. */
  locate(text: string): GeoAttributes | undefined {
    let geo = this.#cache.get(text);
    if (geo) return geo;
    const address = text.replace(/^::ffff:(?=\d+\.)/i, '');
    const version = address.includes('%') ? 0 : isIP(address);
    if (version === 0) return undefined;
    geo = version > this.#reader.metadata.ipVersion ? [] : geoAttributesOf(this.#reader.get(address) ?? {});
    this.#cache.set(copyOfText(text), geo);
    return geo;
  }
}
