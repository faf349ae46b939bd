// Reads a backend's own explanation of a failure, for the cases that its status does not tell apart.

const THROTTLING = String.raw`throttl|\brate.?(limit|exceed)|too ?many ?requests|slow.?down|quota.{0,20}(exceed|exhaust|reach)|(exceeded|over)( \w+){0,2} (quota|rate)\b`;
const ANYWHERE = new RegExp(THROTTLING, 'i');
/** Only punctuation, the usual names of JSON members and two more words may come first. */
const AT_START = new RegExp(
  String.raw`^\W*((error|message|msg|text|code|__type|\d+)\W+)*(\w+ ){0,2}(${THROTTLING})`,
  'i',
);
const BUSY = /queue|backlog|memory usage|per (second|minute)|\/s(ec)?\b/i;
const TOO_LARGE =
  /(larger|bigger) than|too.(large|big|long)|exceed.{0,40}\b(size|length)\b|\b(size|length)\b.{0,40}(exceed|limit|max)|inflates to|max_(recv|request)_/i;
const UNREADABLE =
  /unmarshal|deserializ|decompress|invalid (protobuf|utf-?8|wire)|(decod|pars)(e|ing) (the )?(proto|request|message)/i;

export const saysThrottled = (text: string): boolean => ANYWHERE.test(text);

/** For a status that means bad data. Its explanation may quote a record, and a record can hold any words. */
export const opensWithThrottled = (text: string): boolean => AT_START.test(text);

/** Words about a size can also describe a rate or a full queue, and a smaller request would not help with those. */
export const saysTooLarge = (text: string): boolean => TOO_LARGE.test(text) && !saysThrottled(text) && !BUSY.test(text);

/** Whether the backend could not decode the request. */
export const saysUnreadable = (text: string): boolean => UNREADABLE.test(text);
