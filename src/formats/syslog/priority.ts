// The severity and facility that a syslog priority (PRI) stands for, with the Collector's names for them.

const FACILITY_TEXTS = [
  ...['kern', 'user', 'mail', 'daemon', 'auth', 'syslog', 'lpr', 'news', 'uucp', 'cron', 'authpriv', 'ftp', 'ntp'],
  ...['security', 'console', 'cron2', 'local0', 'local1', 'local2', 'local3', 'local4', 'local5', 'local6'],
  'local7',
];

/** Both lists are indexed by syslog's severity, 0 to 7. */
export const SEVERITY_TEXTS = ['emerg', 'alert', 'crit', 'err', 'warning', 'notice', 'info', 'debug'];
export const SEVERITY_NUMBERS = [21, 19, 18, 17, 13, 10, 9, 5];

export function priorityAttributes(priority: number): Record<string, string | bigint> {
  return { priority: BigInt(priority), facility: BigInt(priority >> 3), facility_text: FACILITY_TEXTS[priority >> 3] };
}
