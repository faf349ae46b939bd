// Parses S3 event notifications, which may come inside an SNS envelope.
import type { ObjectName } from '../../../clients/aws/download.ts';

interface Notification {
  readonly Type?: unknown;
  readonly Message?: unknown;
  readonly Event?: unknown;
  readonly Records?: readonly ({
    readonly eventName?: unknown;
    readonly s3?: { bucket?: { name?: unknown }; object?: { key?: unknown; versionId?: unknown } };
  } | null)[];
}

function parse(text: unknown): Notification {
  try {
    return JSON.parse(String(text)) ?? {};
  } catch {
    throw new Error('it is not JSON');
  }
}

/** S3 encodes a key as an HTML form does: a plus is a space. */
function decodeKey(key: string): string {
  try {
    return decodeURIComponent(key.replaceAll('+', ' '));
  } catch {
    throw new Error(`the key ${JSON.stringify(key)} is not URL-encoded`);
  }
}

/** The objects that a message says were created. Throws when it is no S3 notification. */
export function createdObjects(body: string, type: 's3' | 'sns'): ObjectName[] {
  let notification = parse(body);
  // With raw delivery, SNS adds no envelope.
  if (notification.Type === 'Notification') {
    if (type !== 'sns') throw new Error('it came through SNS; set notification_type to sns');
    notification = parse(notification.Message);
  }
  if (notification.Event === 's3:TestEvent') return [];
  if (!Array.isArray(notification.Records)) throw new Error('it has no list of Records');
  return (notification.Records as NonNullable<Notification['Records']>).flatMap((record) => {
    if (typeof record?.eventName !== 'string') throw new Error('a record has no eventName');
    if (!/^(s3:)?ObjectCreated:/.test(record.eventName)) return [];
    const bucket = record.s3?.bucket?.name;
    const { key, versionId } = record.s3?.object ?? {};
    if (typeof bucket !== 'string' || typeof key !== 'string') throw new Error('a record names no bucket and key');
    return { bucket, key: decodeKey(key), version: typeof versionId === 'string' && versionId ? versionId : undefined };
  });
}
