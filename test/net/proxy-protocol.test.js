import { EventEmitter, once } from 'node:events';
import { createServer } from 'node:http';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { addressRanges } from '../../dist/src/base/address-ranges.js';
import { ProxyProtocolReader, readProxyHeader } from '../../dist/src/net/socket/proxy-protocol.js';
import { openTcp } from '../support/send.js';

const v2 = (hex) => Buffer.from(`0d0a0d0a000d0a515549540a${hex}`, 'hex');
const ends = (peer, local) => ({ peer: { ip: peer, port: 40500 }, local: { ip: local, port: 5140 } });
const SIX = `20010db8${'0'.repeat(23)}`;

test.each([
  [Buffer.from('PROXY TCP4 192.0.2.77 192.0.2.1 40500 5140\r\n'), ends('192.0.2.77', '192.0.2.1')],
  [Buffer.from('PROXY TCP6 2001:db8::7 2001:db8::1 40500 5140\r\n'), ends('2001:db8::7', '2001:db8::1')],
  [Buffer.from('PROXY UNKNOWN\r\n'), undefined],
  [v2('21110011c000024dc00002019e3414140400020000'), ends('192.0.2.77', '192.0.2.1')],
  [v2(`21210024${SIX}7${SIX}19e341414`), ends('2001:db8::7', '2001:db8::1')],
  [v2('20000000'), undefined],
])('header %# is read only when it is whole', (header, expected) => {
  for (let size = 0; size < header.length; size++) expect(readProxyHeader(header.subarray(0, size))).toBeUndefined();
  expect(readProxyHeader(Buffer.concat([header, Buffer.from('more\r\n')]))).toEqual({
    length: header.length,
    ends: expected,
  });
});

test('what is no header is refused with its cause', () => {
  expect(() => readProxyHeader(Buffer.from('<13>hi'))).toThrow('did not start with');
  expect(() => readProxyHeader(Buffer.from(`PROXY ${'x'.repeat(200)}`))).toThrow('longer than 107');
  expect(() => readProxyHeader(Buffer.from('PROXY TCP4 ::1 ::1 1 2\r\n'))).toThrow('two addresses');
  expect(() => readProxyHeader(v2('2111000100'))).toThrow('too short');
  expect(() => addressRanges(['10.0.0.0/33'])).toThrow('range such as');
  const tails = fc.uint8Array({ maxLength: 48 }).map((tail) => Buffer.from(tail));
  fc.assert(
    fc.property(fc.constantFrom('211100', '212100'), tails, (start, tail) => {
      try {
        readProxyHeader(Buffer.concat([v2(start), tail]));
      } catch (error) {
        expect(error.message).toMatch(/^its PROXY/);
      }
    }),
    { seed: 1 },
  );
});

test("a gate gives an HTTP server the client's address", async () => {
  const server = createServer((request, response) => response.end(gate.endsOf(request.socket).peer.ip));
  const gate = new ProxyProtocolReader(server, { trusted_peers: ['127.0.0.0/8'] }, {});
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  const socket = await openTcp(server.address().port);
  socket.write('PROXY TCP4 192.0.2.77 192.0.2.1 40500 5140\r\nGET / HTTP/1.0\r\n\r\n');
  expect(await text(socket)).toMatch(/192\.0\.2\.77$/);
});

test.each([
  ['a header', v2('21110011c000024dc00002019e3414140400020000')],
  ['no header', Buffer.alloc(0)],
])('a connection that lost its address in a reset, with %s, gives only its text and no address', async (_, header) => {
  const server = new EventEmitter();
  const accepted = once(server, 'connection');
  const gate = new ProxyProtocolReader(server, { trusted_peers: ['127.0.0.0/8'] }, {});
  server.emit('connection', new PassThrough().end(Buffer.concat([header, Buffer.from('badge read\n')])));
  const [socket] = await accepted;
  expect(gate.endsOf(socket).peer.port).toBe(0);
  expect(await text(socket)).toBe('badge read\n');
});
