// By template: a line, and some of what it must become. Undefined means that it must not be there.
const ends = (source, sourcePort, destination, destinationPort, transport) => ({
  'source.address': source,
  'source.port': sourcePort,
  'destination.address': destination,
  'destination.port': destinationPort,
  'network.transport': transport,
});
const asa = (text) => `<166>Mar 04 2026 10:00:01 edge : %ASA-${text}`;
const proxied = (text) => `<134>Mar  4 10:00:01 lb haproxy[77]: ${text}`;

export const CASES = {
  access: [
    [
      '192.0.2.7 - ann lee [04/Mar/2026:10:00:01 +0100] "GET /cart?id=7 HTTP/2.0" 503 19 "https://shop.example/" "curl/8.0 (x)" "-"',
      {
        event: 'nginx.access',
        severity: 17,
        time: '2026-03-04T09:00:01.000Z',
        'client.address': '192.0.2.7',
        'user.name': 'ann lee',
        'http.request.method': 'GET',
        'url.path': '/cart',
        'url.query': 'id=7',
        'network.protocol.version': '2.0',
        'http.response.status_code': 503,
        'http.response.body.size': 19,
        'http.request.header.referer': 'https://shop.example/',
        'user_agent.original': 'curl/8.0 (x)',
      },
    ],
    [
      String.raw`2001:db8::1 - - [04/Mar/2026:10:00:02 +0000] "\x16\x03\x01" 400 0 "-" "-"`,
      {
        severity: 13,
        'client.address': '2001:db8::1',
        'nginx.request': String.raw`\x16\x03\x01`,
        'user.name': undefined,
        'user_agent.original': undefined,
      },
    ],
    ['not an access line', { event: undefined }],
  ],
  error: [
    [
      '2026/03/04 10:00:01 [error] 31#32: *5 connect() failed (111: Connection refused), client: 192.0.2.7, server: shop, request: "GET / HTTP/1.1", upstream: "http://10.0.0.2:80/", host: "shop"',
      {
        event: 'nginx.error',
        severity: 17,
        time: '2026-03-04T09:00:01.000Z',
        'process.pid': 31,
        'nginx.connection': 5,
        message: 'connect() failed (111: Connection refused)',
        'client.address': '192.0.2.7',
        'server.address': 'shop',
        'nginx.upstream': 'http://10.0.0.2:80/',
      },
    ],
    ['2026/03/04 10:00:02 [emerg] 1#1: first\nsecond', { severity: 21, message: 'first\nsecond' }],
  ],
  haproxy: [
    [
      proxied(
        '192.0.2.7:50123 [04/Mar/2026:10:00:01.250] web~ shop/one 1/0/2/30/+33 200 +512 - - ---- 4/3/2/1/0 0/0 {shop.example} "GET https://shop.example/cart?id=7 HTTP/2.0"',
      ),
      {
        event: 'haproxy.http',
        time: '2026-03-04T10:00:01.250Z',
        'client.port': 50123,
        'haproxy.frontend': 'web',
        'haproxy.backend': 'shop',
        'haproxy.server': 'one',
        'haproxy.response_ms': 30,
        'haproxy.total_ms': 33,
        'haproxy.bytes_read': 512,
        'haproxy.captured_request_headers': 'shop.example',
        'http.response.status_code': 200,
        'url.path': '/cart',
        'url.query': 'id=7',
      },
    ],
    [
      proxied(
        '2001:db8::1:50124 [04/Mar/2026:10:00:02.000] web web/<NOSRV> -1/-1/-1/-1/5 -1 0 - - CR-- 1/1/0/0/0 0/0 "<BADREQ>"',
      ),
      {
        'client.address': '2001:db8::1',
        'haproxy.server': '<NOSRV>',
        'haproxy.termination_state': 'CR--',
        'http.response.status_code': undefined,
      },
    ],
    [
      proxied('192.0.2.7:50125 [04/Mar/2026:10:00:03.000] db pool/two 0/1/5007 212 -- 1/1/1/1/3 0/0'),
      { event: 'haproxy.tcp', 'haproxy.connect_ms': 1, 'haproxy.total_ms': 5007, 'haproxy.retries': 3 },
    ],
    [proxied('Server shop/one is DOWN'), { event: undefined, message: 'Server shop/one is DOWN' }],
  ],
  cisco_asa: [
    [
      asa(
        '6-302013: Built outbound TCP connection 91 for outside:198.51.100.9/443 (198.51.100.9/443) to inside:10.0.0.5/51000 (203.0.113.2/51000)',
      ),
      {
        event: 'cisco.asa',
        severity: 9,
        time: '2026-03-04T10:00:01.000Z',
        'cisco.asa.message_id': '302013',
        'cisco.asa.action': 'built',
        'cisco.asa.connection_id': 91,
        'cisco.asa.source_interface': 'inside',
        ...ends('10.0.0.5', 51000, '198.51.100.9', 443, 'tcp'),
      },
    ],
    [
      asa(
        '6-302015: Built inbound UDP connection 92 for outside:2001:db8::9/5353 (2001:db8::9/5353) to dmz:2001:db8::5/53 (2001:db8::5/53)',
      ),
      { 'cisco.asa.direction': 'inbound', ...ends('2001:db8::9', 5353, '2001:db8::5', 53, 'udp') },
    ],
    [
      asa(
        '6-302014: Teardown TCP connection 91 for outside:198.51.100.9/443 to inside:10.0.0.5/51000 duration 0:01:02 bytes 4096 TCP FINs',
      ),
      { 'cisco.asa.duration': '0:01:02', 'cisco.asa.bytes': 4096, 'cisco.asa.reason': 'TCP FINs' },
    ],
    [
      asa('6-305011: Built dynamic TCP translation from inside:10.0.0.5/51000 to outside:203.0.113.2/51001'),
      ends('10.0.0.5', 51000, '203.0.113.2', 51001, 'tcp'),
    ],
    [
      asa(
        '4-106023: Deny icmp src outside:198.51.100.9 dst inside:10.0.0.5 (type 8, code 0) by access-group "from_outside" [0x0, 0x0]',
      ),
      {
        severity: 13,
        'cisco.asa.action': 'deny',
        'cisco.asa.access_list': 'from_outside',
        ...ends('198.51.100.9', undefined, '10.0.0.5', undefined, 'icmp'),
      },
    ],
    [
      asa(
        '6-106100: access-list in permitted tcp inside/10.0.0.5(51000) -> outside/198.51.100.9(443) hit-cnt 3 300-second interval [0x1, 0x0]',
      ),
      {
        'cisco.asa.action': 'permitted',
        'cisco.asa.hit_count': 3,
        ...ends('10.0.0.5', 51000, '198.51.100.9', 443, 'tcp'),
      },
    ],
    [
      asa(
        '2-106001: Inbound TCP connection denied from 198.51.100.9/4000 to 10.0.0.5/22 flags SYN on interface outside',
      ),
      { severity: 18, 'cisco.asa.action': 'denied', ...ends('198.51.100.9', 4000, '10.0.0.5', 22, 'tcp') },
    ],
    [
      asa('6-106015: Deny TCP (no connection) from 10.0.0.5/1 to 198.51.100.9/2 flags RST on interface inside'),
      { 'cisco.asa.source_interface': 'inside', 'network.transport': 'tcp' },
    ],
    [
      asa(
        '6-113005: AAA user authentication Rejected : reason = AAA failure : server = 10.0.0.9 : user = ann : user IP = 192.0.2.7',
      ),
      {
        'cisco.asa.action': 'rejected',
        'cisco.asa.reason': 'AAA failure',
        'user.name': 'ann',
        'source.address': '192.0.2.7',
      },
    ],
    [
      asa('6-605005: Login permitted from 10.0.0.5/51000 to inside:10.0.0.1/ssh for user "ann"'),
      { 'user.name': 'ann', 'source.port': 51000 },
    ],
    [
      asa(
        '6-113005: AAA user authentication Rejected: reason = AAA failure: server = 10.0.0.2: user = ann lee: user IP = 10.0.0.5',
      ),
      { 'cisco.asa.reason': 'AAA failure', 'user.name': 'ann lee', 'source.address': '10.0.0.5' },
    ],
    [
      asa('6-113015: AAA user authentication Rejected : local database : user = a : user IP = b : user IP = 10.0.0.5'),
      { 'user.name': 'a : user IP = b', 'source.address': '10.0.0.5' },
    ],
    [asa("5-111008: User 'ann' executed the 'write memory' command."), { 'cisco.asa.command': 'write memory' }],
    [
      '%FTD-1-105005: (Primary) Lost Failover communications',
      { severity: 19, 'cisco.asa.message_id': '105005', message: '(Primary) Lost Failover communications' },
    ],
    ['<166>something else', { event: undefined }],
  ],
  fortigate: [
    [
      `<189>date=2026-03-04 time=11:00:01 devname="fg 1" eventtime=1772618401250000000 tz="+0100" logid="0000000013" type="traffic" level="warning" srcip=10.0.0.5 srcport=51000 dstip=198.51.100.9 dstport=443 proto=6 msg="it's a=b" srcname=""`,
      {
        event: 'fortigate.traffic',
        severity: 13,
        time: '2026-03-04T10:00:01.250Z',
        hostname: 'fg 1',
        'fortigate.logid': '0000000013',
        'fortigate.msg': "it's a=b",
        ...ends('10.0.0.5', 51000, '198.51.100.9', 443, 'tcp'),
      },
    ],
    [
      '<190>logid=1 type=event eventtime=1772618401 user="ann"',
      { time: '2026-03-04T10:00:01.000Z', 'user.name': 'ann' },
    ],
    ['<190>date=2026-03-04 time=11:00:01 tz="+0100" logid=2', { time: '2026-03-04T10:00:01.000Z' }],
    ['<190>date=2026-03-04 time=11:00:01 logid=3', { time: '2026-03-04T11:00:01.000Z' }],
    [String.raw`<190>logid=4 user="SHOP\\ann" msg="a \"b\""`, { 'user.name': 'SHOP\\ann', 'fortigate.msg': 'a "b"' }],
    ['<190>no pairs here', { event: undefined }],
  ],
  cef: [
    [
      String.raw`<134>Mar  4 10:00:01 ids CEF:0|Acme\|Co|Guard|1.0|100|a \\ b|8|src=10.0.0.5 spt=51000 dst=198.51.100.9 dpt=443 proto=TCP rt=1772618401250 msg=it's "a b\=c"\nnext | line filePath=C:\\new\Temp\\ request=http://x/?a=b cs1= cs1Label=rule name`,
      {
        event: 'cef',
        severity: 17,
        time: '2026-03-04T10:00:01.250Z',
        'cef.device_vendor': 'Acme|Co',
        'cef.name': 'a \\ b',
        'cef.extension.msg': 'it\'s "a b=c"\nnext | line',
        'cef.extension.filePath': 'C:\\new\\Temp\\',
        'cef.extension.request': 'http://x/?a=b',
        'cef.extension.cs1': '',
        'cef.extension.cs1Label': 'rule name',
        'cef.rest': undefined,
        ...ends('10.0.0.5', 51000, '198.51.100.9', 443, 'tcp'),
      },
    ],
    [
      'CEF:1|Acme|Guard||7|n|Very-High|rt=Mar 04 2026 10:00:01 suser=ann',
      { severity: 21, time: '2026-03-04T10:00:01.000Z', 'user.name': 'ann' },
    ],
    ['CEF:0|Acme|Guard|1|8|n|5|rt=Mar 04 2026 10:00:01.250 UTC', { severity: 13, time: '2026-03-04T10:00:01.250Z' }],
    [
      'CEF:0|Acme|Guard|1|9|n|5|spt=5  rt=Mar 04 2026 12:00:01 GMT+02:00',
      { 'source.port': 5, time: '2026-03-04T10:00:01.000Z' },
    ],
    ['CEF:0|cut short', { event: undefined }],
  ],
};
