import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { attributes, attributesOf } from '../../support/data.js';
import { scratchFolder } from '../../support/gateway.js';
import { databaseOf } from '../../support/maxmind.js';
import { start } from './support.js';

const named = (en, more) => ({ names: { en, de: 'anders' }, ...more });
const DATABASE = databaseOf([192, 0, 2], {
  city: named('Tromsø'),
  postal: { code: '9008' },
  country: named('Norway', { iso_code: 'NO' }),
  continent: named('Europe', { code: 'EU' }),
  subdivisions: [named('North', { iso_code: 'N' }), named('Troms', { iso_code: '55' })],
  location: { latitude: 69.65, longitude: 18.96, time_zone: 'Europe/Oslo' },
});

function locating(bytes, config) {
  const path = join(scratchFolder(), 'city.mmdb');
  writeFileSync(path, bytes);
  return start('geoip', { providers: { maxmind: { database_path: path } }, ...config });
}

test("a resource gets the place of its address, under the Collector's names", async () => {
  const resource = { attributes: attributes({ 'source.address': '192.0.2.7' }) };
  const [record] = await (await locating(DATABASE)).send({
    resourceLogs: [{ resource, scopeLogs: [{ logRecords: [{}] }] }],
  });
  expect(attributesOf(record.resource)).toEqual({
    ...{ 'source.address': '192.0.2.7', 'geo.city_name': 'Tromsø', 'geo.postal_code': '9008' },
    ...{ 'geo.country_name': 'Norway', 'geo.country_iso_code': 'NO', 'geo.timezone': 'Europe/Oslo' },
    ...{ 'geo.continent_name': 'Europe', 'geo.continent_code': 'EU', 'geo.region_name': 'Troms' },
    ...{ 'geo.region_iso_code': '55', 'geo.location.lat': 69.65, 'geo.location.lon': 18.96 },
  });
});

test('the first attribute that is an address counts, and one that is not found changes nothing', async () => {
  const rig = await locating(DATABASE, { context: 'record', attributes: ['a', 'b'] });
  const records = await rig.through(
    { a: 'host.test', b: '192.0.2.1' },
    { a: '::ffff:192.0.2.255' },
    { a: '198.51.100.1', b: '192.0.2.1' },
    { a: '2001:db8::1' },
    { a: 5, b: '192.0.2' },
  );
  expect(records.map((record) => record['geo.city_name'])).toEqual([
    'Tromsø',
    'Tromsø',
    undefined,
    undefined,
    undefined,
  ]);
});

test('a file that has no places stops the start', async () => {
  await expect(locating('ip,city\n')).rejects.toThrow(/not a MaxMind database/);
  await expect(locating(databaseOf([192, 0, 2], {}, 'GeoLite2-ASN'))).rejects.toThrow(/GeoLite2-ASN database/);
});
