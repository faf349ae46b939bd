// Names and codes of Splunk's HTTP Event Collector (HEC), and the Collector's attributes for them.

/** The fields of an event that say where it came from. */
export const METADATA = ['host', 'source', 'sourcetype', 'index'] as const;
export type MetadataName = (typeof METADATA)[number];

export const TOKEN_ATTRIBUTE = 'com.splunk.hec.access_token';
export const METRIC_PREFIX = 'metric_name:';
export const CHANNEL_HEADER = 'x-splunk-request-channel';

/** The `code` of an answer. */
export const HecCode = {
  SUCCESS: 0,
  INVALID_AUTHORIZATION: 3,
  INVALID_TOKEN: 4,
  NO_DATA: 5,
  INVALID_FORMAT: 6,
  INCORRECT_INDEX: 7,
  SERVER_ERROR: 8,
  BUSY: 9,
  NO_CHANNEL: 10,
  INVALID_CHANNEL: 11,
  NO_EVENT: 12,
  BLANK_EVENT: 13,
  ACK_DISABLED: 14,
  INVALID_FIELDS: 15,
  HEALTHY: 17,
  UNHEALTHY: 18,
} as const;

export const ACKNOWLEDGER = 'acknowledger';

/** An extension that provides `acknowledger`. */
export interface Acknowledger {
  /** The ID must reach the sender only once its data is stored. */
  issue(channel: string): number;
  areIssued(channel: string, ids: readonly number[]): boolean[];
}
