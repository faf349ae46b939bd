// The result of parsing one syslog message.
import { NONE } from './bytes.ts';
import { StructuredData } from './structured-data.ts';

/** Where the parts of one message are. A part that is absent is empty. One object serves for every message. */
export class SyslogParts {
  priority = NONE;
  /** 0 unless it is RFC 5424. */
  version = 0;
  /** Since 1970, or NONE. It starts as a fraction so that V8 keeps one layout for the object. */
  seconds = 0.5;
  nanos = 0;
  hostFrom = 0;
  hostTo = 0;
  appFrom = 0;
  appTo = 0;
  procFrom = 0;
  procTo = 0;
  msgIdFrom = 0;
  msgIdTo = 0;
  /** Cisco's message counter and sequence number. */
  counterFrom = 0;
  counterTo = 0;
  sequenceFrom = 0;
  sequenceTo = 0;
  /** The card of an IOS XR router. */
  nodeFrom = 0;
  nodeTo = 0;
  /** The message runs from here to the end. */
  messageFrom = 0;
  readonly data = new StructuredData();

  /** Resets every part except the priority. */
  clearHeader(): void {
    this.version = 0;
    this.seconds = NONE;
    this.hostTo = 0;
    this.appTo = 0;
    this.procTo = 0;
    this.msgIdTo = 0;
    this.counterTo = 0;
    this.sequenceTo = 0;
    this.nodeTo = 0;
    this.data.size = 0;
  }
}
