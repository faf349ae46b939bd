// JoinGroup (version 5) and LeaveGroup (0). The client library has them only for brokers newer than Kafka 3.0.
import { type Connection, Writer } from '@platformatic/kafka';
import { REBALANCE_TIMEOUT_MS } from './cluster.ts';
import { send } from './requests.ts';

export interface MemberIdentity {
  readonly group: string;
  /** Set for a static member, which keeps its partitions over a restart. */
  readonly instance: string | null;
  readonly sessionTimeoutMs: number;
}

/** An assignment strategy that this member supports, and its subscription in that strategy's format. */
export type GroupProtocol = readonly [strategy: string, subscription: Buffer];

export interface JoinGroupResponse {
  readonly errorCode: number;
  readonly generation: number;
  readonly strategy: string;
  readonly member: string;
  /** Only the leader is told the members. */
  readonly members: readonly (readonly [member: string, subscription: Buffer])[];
}

const [JOIN_GROUP, LEAVE_GROUP] = [11, 13];

export function joinGroup(
  connection: Connection,
  { group, instance, sessionTimeoutMs }: MemberIdentity,
  member: string,
  protocols: readonly GroupProtocol[],
): Promise<JoinGroupResponse> {
  const out = Writer.create()
    .appendString(group, false)
    .appendInt32(sessionTimeoutMs)
    .appendInt32(REBALANCE_TIMEOUT_MS);
  out.appendString(member, false).appendString(instance, false).appendString('consumer', false);
  out.appendInt32(protocols.length);
  for (const [strategy, subscription] of protocols) out.appendString(strategy, false).appendBytes(subscription, false);
  return send(connection, JOIN_GROUP, 5, out, (reader) => {
    const text = (): string => reader.readString(false);
    const [_throttleMs, errorCode, generation] = [reader.readInt32(), reader.readInt16(), reader.readInt32()];
    const [strategy, _leader, ownId] = [text(), text(), text()];
    const members = Array.from({ length: reader.readInt32() }, () => {
      const [id, _instance] = [text(), text()];
      return [id, reader.readBytes(false)] as const;
    });
    return { errorCode, generation, strategy, member: ownId, members };
  });
}

export function leaveGroup(connection: Connection, group: string, member: string): Promise<unknown> {
  const out = Writer.create().appendString(group, false).appendString(member, false);
  return send(connection, LEAVE_GROUP, 0, out, (reader) => reader.readInt16());
}
