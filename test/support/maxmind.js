// Writes small MaxMind databases.

/** In the data format of MaxMind DB, for sizes below 29. */
function encoded(value) {
  if (typeof value === 'string') return [0x40 | Buffer.byteLength(value), ...Buffer.from(value)];
  if (Number.isInteger(value)) return [0xc2, value >> 8, value & 0xff];
  if (typeof value === 'number') return [0x68, ...new Uint8Array(Float64Array.of(value).buffer).reverse()];
  if (Array.isArray(value)) return [value.length, 4, ...value.flatMap(encoded)];
  return [0xe0 | Object.keys(value).length, ...Object.entries(value).flat().flatMap(encoded)];
}

/** An IPv6 database in which one IPv4 /24 has a record: a node for each bit of its path. */
export function databaseOf(network, record, type = 'GeoLite2-City') {
  const bits = [...'0'.repeat(96), ...network.flatMap((byte) => [...byte.toString(2).padStart(8, '0')])];
  const [missing, found] = [bits.length, bits.length + 16];
  const tree = bits.flatMap((bit, node) => {
    const next = node === bits.length - 1 ? found : node + 1;
    return bit === '0' ? [0, 0, next, 0, 0, missing] : [0, 0, missing, 0, 0, next];
  });
  const metadata = { node_count: bits.length, record_size: 24, ip_version: 6, database_type: type, build_epoch: 1 };
  const marker = Buffer.from('\xab\xcd\xefMaxMind.com', 'latin1');
  return Buffer.from([...tree, ...Buffer.alloc(16), ...encoded(record), ...marker, ...encoded(metadata)]);
}
