// The standard names of grok patterns, in Go's syntax. Captures have the names of the Elastic Common Schema.
// They match the same text as the Collector's, even where Logstash's match more: `/` alone is not a path.
const { raw } = String;

const OCTET = raw`(?:25[0-5]|2[0-4]\d|[01]?\d\d?)`;
const HEX_GROUP = '[0-9A-Fa-f]{1,4}';

/** An IPv6 address has eight groups, or fewer around `::`. The last two may be written as an IPv4 address. */
function ipv6(): string {
  const forms = [`(?:${HEX_GROUP}:){7}(?:${HEX_GROUP}|:)`, `(?:${HEX_GROUP}:){6}%{IPV4}`];
  for (let before = 6; before >= 0; before--) {
    const head = before > 0 ? `(?:${HEX_GROUP}:){${before}}` : ':';
    const mixed = before <= 5 ? `(?::${HEX_GROUP}){0,${5 - before}}:%{IPV4}|` : '';
    forms.push(`${head}(?:${mixed}(?::${HEX_GROUP}){1,${7 - before}}|:)`);
  }
  // The addresses inside must not be captured under a name of their own.
  return `(?:${forms.join('|')})(?:%.+)?`.replaceAll('%{IPV4}', `(?:${OCTET}\\.){3}${OCTET}`);
}

/** The name of a month or a day may be shortened to its first three letters. */
const shortOrLong = (names: string): string => names.replace(/(\w{3})(\w+)/g, '$1(?:$2)?').replaceAll(' ', '|');

const BASICS = {
  WORD: raw`\b\w+\b`,
  NOTSPACE: raw`\S+`,
  SPACE: raw`\s*`,
  DATA: '.*?',
  GREEDYDATA: '.*',
  INT: raw`[+-]?\d+`,
  POSINT: raw`\b[1-9]\d*\b`,
  NONNEGINT: raw`\b\d+\b`,
  NUMBER: '%{BASE10NUM}',
  BASE10NUM: raw`[+-]?(?:\d+(?:\.\d+)?|\.\d+)`,
  BASE16NUM: '[+-]?(?:0x)?[[:xdigit:]]+',
  BASE16FLOAT: raw`[+-]?(?:0x)?[[:xdigit:]]+(?:\.[[:xdigit:]]*)?`,
  BOOL: 'true|false',
  QUOTEDSTRING: raw`"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'`,
  QS: '%{QUOTEDSTRING}',
  UUID: '[[:xdigit:]]{8}(?:-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}',
  URN: raw`urn:[[:alnum:]][[:alnum:]-]{0,31}:(?:%[[:xdigit:]]{2}|[\w()+,.:=@;$!*'/?#-])+`,
  LOGLEVEL:
    '(?i:alert|trace|debug|notice|info(?:rmation)?|warn(?:ing)?|err(?:or)?|crit(?:ical)?|fatal|severe|emerg(?:ency)?)',
};

const NETWORK = {
  IP: '%{IPV6}|%{IPV4}',
  IPV4: raw`(?:${OCTET}\.){3}${OCTET}`,
  IPV6: ipv6(),
  HOSTNAME: raw`\b[[:alnum:]][[:alnum:]-]{0,62}(?:\.[[:alnum:]][[:alnum:]-]{0,62})*\.?`,
  IPORHOST: '%{IP}|%{HOSTNAME}',
  HOSTPORT: '%{IPORHOST}:%{POSINT}',
  USERNAME: raw`[\w.-]+`,
  USER: '%{USERNAME}',
  EMAILLOCALPART: raw`[A-Za-z][\w+,./:;<=-]+`,
  EMAILADDRESS: '%{EMAILLOCALPART}@%{HOSTNAME}',
  MAC: '%{CISCOMAC}|%{WINDOWSMAC}|%{COMMONMAC}',
  CISCOMAC: raw`[[:xdigit:]]{4}(?:\.[[:xdigit:]]{4}){2}`,
  WINDOWSMAC: '[[:xdigit:]]{2}(?:-[[:xdigit:]]{2}){5}',
  COMMONMAC: '[[:xdigit:]]{2}(?::[[:xdigit:]]{2}){5}',
  PATH: '%{UNIXPATH}|%{WINPATH}',
  UNIXPATH: raw`(?:/[\w%!$@:.,+~-]+)+`,
  WINPATH: raw`[A-Za-z]+:(?:\\[^\\?*]+)+`,
  TTY: raw`/dev/(?:pts|tty[pq]?)\w*/?\d+`,
  URIPROTO: '[A-Za-z][[:alnum:]+.-]+',
  URIHOST: '%{IPORHOST}(?::%{POSINT})?',
  URIPATH: raw`(?:/[\w$.+!*'(){},~:;=@#%&-]+)+`,
  URIQUERY: raw`[\w$.+!*'|(){},~@#%&/=:;?\[\]<>-]*`,
  URIPARAM: raw`\?%{URIQUERY}`,
  URIPATHPARAM: raw`%{URIPATH}(?:\?%{URIQUERY})?`,
  URI: raw`%{URIPROTO}://(?:%{USER}(?::[^@]*)?@)?%{URIHOST}(?:%{URIPATH}(?:\?%{URIQUERY})?)?`,
};

const DATES = {
  YEAR: raw`\d\d(?:\d\d)?`,
  MONTH: raw`\b(?:${shortOrLong('January February March April May June July August September October November December')})\b`,
  MONTHNUM: '1[0-2]|0[1-9]',
  MONTHNUM2: '%{MONTHNUM}',
  MONTHDAY: raw`3[01]|[12]\d|0?[1-9]`,
  DAY: raw`\b(?:${shortOrLong('Monday Tuesday Wednesday Thursday Friday Saturday Sunday')})\b`,
  HOUR: raw`2[0-3]|[01]?\d`,
  MINUTE: raw`[0-5]\d`,
  SECOND: raw`(?:60|[0-5]\d)(?:[:.,]\d+)?`,
  TIME: '%{HOUR}:%{MINUTE}(?::%{SECOND})?',
  TZ: '[APMCE][SD]T|UTC',
  DATE_US: '%{MONTHNUM}[/-]%{MONTHDAY}[/-]%{YEAR}',
  DATE_EU: '%{MONTHDAY}[./-]%{MONTHNUM}[./-]%{YEAR}',
  DATE: '%{DATE_US}|%{DATE_EU}',
  DATESTAMP: '%{DATE}[- ]%{TIME}',
  ISO8601_TIMEZONE: 'Z|[+-]%{HOUR}:?%{MINUTE}',
  ISO8601_SECOND: '%{SECOND}',
  TIMESTAMP_ISO8601: '%{YEAR}-%{MONTHNUM}-%{MONTHDAY}[T ]%{HOUR}:?%{MINUTE}(?::?%{SECOND})?%{ISO8601_TIMEZONE}?',
  DATESTAMP_RFC822: '%{DAY} %{MONTH} %{MONTHDAY} %{YEAR} %{TIME} %{TZ}',
  DATESTAMP_RFC2822: '%{DAY}, %{MONTHDAY} %{MONTH} %{YEAR} %{TIME} %{ISO8601_TIMEZONE}',
  DATESTAMP_OTHER: '%{DAY} %{MONTH} %{MONTHDAY} %{TIME} %{TZ} %{YEAR}',
  DATESTAMP_EVENTLOG: '%{YEAR}%{MONTHNUM}%{MONTHDAY}%{HOUR}%{MINUTE}%{SECOND}',
  HTTPDATE: '%{MONTHDAY}/%{MONTH}/%{YEAR}:%{TIME} %{INT}',
  HTTPDERROR_DATE: '%{DAY} %{MONTH} %{MONTHDAY} %{TIME} %{YEAR}',
  SYSLOGTIMESTAMP: '%{MONTH} +%{MONTHDAY} %{TIME}',
};

const orDash = (pattern: string): string => `(?:-|${pattern})`;

const LOG_LINES = {
  PROG: raw`[!-Z\\^-~]+`,
  SYSLOGPROG: raw`%{PROG}(?:\[\d+\])?`,
  SYSLOGHOST: '%{IPORHOST}',
  SYSLOGFACILITY: raw`<%{NONNEGINT}\.%{NONNEGINT}>`,
  SYSLOGBASE: '%{SYSLOGTIMESTAMP:timestamp} (?:%{SYSLOGFACILITY} )?%{SYSLOGHOST:host.name} %{SYSLOGPROG}:',
  SYSLOGBASE2:
    '(?:%{SYSLOGTIMESTAMP:timestamp}|%{TIMESTAMP_ISO8601:timestamp})(?: %{SYSLOGFACILITY})?(?: %{SYSLOGHOST:host.name})?(?: %{SYSLOGPROG}:)?',
  SYSLOGLINE: '%{SYSLOGBASE2} %{GREEDYDATA:message}',
  SYSLOG5424PRINTASCII: '[!-~]+',
  SYSLOG5424PRI: '<%{NONNEGINT:log.syslog.priority:int}>',
  SYSLOG5424SD: raw`\[%{DATA}\]+`,
  SYSLOG5424BASE: [
    '%{SYSLOG5424PRI}%{NONNEGINT:system.syslog.version}',
    ...[
      'TIMESTAMP_ISO8601:timestamp',
      'IPORHOST:host.name',
      'SYSLOG5424PRINTASCII:process.command',
      'POSINT:process.pid:int',
      'SYSLOG5424PRINTASCII:event.code',
    ].map((part) => orDash(`%{${part}}`)),
    `${orDash('%{SYSLOG5424SD:system.syslog.structured_data}')}?`,
  ].join(' +'),
  SYSLOG5424LINE: '%{SYSLOG5424BASE} +%{GREEDYDATA:message}',
  HTTPDUSER: '%{EMAILADDRESS}|%{USER}',
  HTTPD_COMMONLOG: [
    '%{IPORHOST:source.address}',
    orDash('%{HTTPDUSER:apache.access.user.identity}'),
    orDash('%{HTTPDUSER:user.name}'),
    raw`\[%{HTTPDATE:timestamp}\]`,
    '"(?:%{WORD:http.request.method} %{NOTSPACE:url.original}(?: HTTP/%{NUMBER:http.version})?|%{DATA})"',
    orDash('%{INT:http.response.status_code:int}'),
    orDash('%{INT:http.response.body.size:long}'),
  ].join(' '),
  HTTPD_COMBINEDLOG: `%{HTTPD_COMMONLOG} "${orDash('%{DATA:http.request.referrer}')}" "${orDash('%{DATA:user_agent.original}')}"`,
  COMMONAPACHELOG: '%{HTTPD_COMMONLOG}',
  COMBINEDAPACHELOG: '%{HTTPD_COMBINEDLOG}',
  JAVACLASS: raw`(?:[A-Za-z$_][\w$]*\.)*[A-Za-z$_][\w$]*`,
  JAVAFILE: raw`[\w$. -]+`,
  JAVAMETHOD: raw`<(?:cl)?init>|[A-Za-z$_][\w$]*`,
  JAVALOGMESSAGE: '.*',
};

export const GROK_PATTERNS: Readonly<Record<string, string>> = { ...BASICS, ...NETWORK, ...DATES, ...LOG_LINES };
