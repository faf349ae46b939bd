// One Kafka broker with one partition, in just the versions that Sluice asks in. It reads no request's body but a
// fetch's offset. test/interop has the real Kafka.
import { codecNumbered } from '../../../dist/src/clients/kafka/codecs.js';
import { writeBatch } from '../../../dist/src/clients/kafka/records.js';
import { tcpServer } from './environment.js';

const TOPIC = 'otlp_logs';
const EMPTY_FETCH_MS = 10;

const int = (bytes) => (value) =>
  Buffer.from(
    BigInt.asUintN(8 * bytes, BigInt(value))
      .toString(16)
      .padStart(2 * bytes, '0'),
    'hex',
  );
const [int8, int16, int32, int64] = [1, 2, 4, 8].map(int);
const join = (...parts) => Buffer.concat(parts.flat(Number.POSITIVE_INFINITY));
const string = (text) => [int16(text.length), Buffer.from(text)];
const bytes = (content) => [int32(content.length), content];
const one = (...fields) => [int32(1), fields];
const [NO_THROTTLE, NO_ERROR, PARTITION, BROKER] = [int32(0), int16(0), int32(0), int32(1)];

// The newer versions count in varints, from 1, and end each structure with its tagged fields.
const NO_TAGS = int8(0);
const compact = (content) => [int8(content.length + 1), Buffer.from(content)];
const compactOne = (...fields) => [int8(2), fields, NO_TAGS];
const flexible = (...fields) => [NO_TAGS, NO_THROTTLE, fields, NO_TAGS];

/** `messages` are the partition's, as Buffers. Returns the port. */
export async function kafkaBroker(messages = []) {
  const codec = await codecNumbered(0);
  const partition = (...fields) => one(string(TOPIC), one(PARTITION, NO_ERROR, fields));
  const address = () => [BROKER, compact('127.0.0.1'), int32(port)];

  async function fetch(request) {
    // Past the topic's name come the count of partitions, the partition and its leader's epoch.
    const offset = Number(request.readBigInt64BE(request.lastIndexOf(TOPIC) + TOPIC.length + 12));
    if (offset >= messages.length) await new Promise((resolve) => setTimeout(resolve, EMPTY_FETCH_MS));
    const fresh = messages.slice(offset).map((value) => ({ value, headers: [] }));
    const batch = fresh.length > 0 ? join(writeBatch(fresh, Date.now(), codec)) : Buffer.alloc(0);
    if (fresh.length > 0) batch.writeBigInt64BE(BigInt(offset));
    const end = int64(messages.length);
    return [NO_THROTTLE, NO_ERROR, int32(0), partition(end, end, int64(0), int32(0), int32(-1), bytes(batch))];
  }

  const replicas = [int8(2), BROKER];
  const leader = compactOne(NO_ERROR, PARTITION, BROKER, int32(0), replicas, replicas, int8(1));
  const uncommitted = compactOne(PARTITION, int64(-1), int32(-1), compact(''), NO_ERROR);
  const assignment = join(int16(0), one(string(TOPIC), one(PARTITION)), int32(-1));
  const byApiKey = {
    // Produce, Fetch, ListOffsets, Metadata
    0: () => [partition(int64(0), int64(-1), int64(0)), NO_THROTTLE],
    1: fetch,
    2: () => partition(int64(-1), int64(0)),
    3: () =>
      flexible(
        compactOne(address(), compact('')),
        compact('cluster'),
        BROKER,
        compactOne(NO_ERROR, compact(TOPIC), int8(0), leader, int32(0)),
        int32(0),
      ),
    // OffsetCommit, OffsetFetch, FindCoordinator
    8: () => flexible(compactOne(compact(TOPIC), compactOne(PARTITION, NO_ERROR))),
    9: () => flexible(compactOne(compact('group'), compactOne(compact(TOPIC), uncommitted), NO_ERROR)),
    10: () => flexible(compactOne(compact('group'), address(), NO_ERROR, compact(''))),
    // JoinGroup, Heartbeat, LeaveGroup, SyncGroup, ApiVersions
    11: () => [NO_THROTTLE, NO_ERROR, int32(1), ['cooperative-sticky', 'leader', 'member'].map(string), int32(0)],
    12: () => flexible(NO_ERROR),
    13: () => NO_ERROR,
    14: () => flexible(NO_ERROR, compact('consumer'), compact('cooperative-sticky'), compact(assignment)),
    18: () => [NO_ERROR, compactOne(int16(9), int16(0), int16(8)), NO_THROTTLE, NO_TAGS],
  };

  const port = await tcpServer((socket) => {
    let unread = Buffer.alloc(0);
    let answered = Promise.resolve();
    socket.setNoDelay().on('data', (chunk) => {
      unread = Buffer.concat([unread, chunk]);
      while (unread.length >= 4 && unread.length >= 4 + unread.readInt32BE()) {
        const request = unread.subarray(4, 4 + unread.readInt32BE());
        unread = unread.subarray(4 + request.length);
        answered = answered.then(async () => {
          const answer = join(request.subarray(4, 8), await byApiKey[request.readInt16BE()](request));
          socket.write(join(bytes(answer)));
        });
      }
    });
  });
  return port;
}
