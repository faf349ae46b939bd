import { expect, test } from 'vitest';
import { keyPrefixes } from '../../../dist/src/clients/aws/partitions.js';
import { awsS3Receiver } from '../../../dist/src/components/receivers/aws-s3/definition.js';
import { s3EventReceiver } from '../../../dist/src/components/receivers/s3-event/definition.js';
import { createdObjects } from '../../../dist/src/components/receivers/s3-event/notification.js';

const replay = (starttime) =>
  awsS3Receiver.schema.safeParse({ starttime, endtime: '2030-01-01', s3downloader: { s3_bucket: 'b' } });

test('a replay takes three forms of time, and no impossible one', () => {
  const times = ['2024-02-29', '2024-02-29 13:05', '2024-02-29T13:05:07.5+02:00'];
  expect(times.map((time) => new Date(replay(time).data.starttime).toISOString())).toEqual([
    '2024-02-29T00:00:00.000Z',
    '2024-02-29T13:05:00.000Z',
    '2024-02-29T11:05:07.500Z',
  ]);
  for (const time of ['2023-02-29', '2024-01-01 25:00', '2024-01-01T10:00:00', 'yesterday'])
    expect(replay(time).error.message).toContain('must be a time such as');
  expect(replay('2031-01-01').error.message).toContain('must be after starttime');
});

test('keys hold the time in the zone and format that are set', () => {
  const layout = { s3_base_prefix: '/base/', s3_prefix: '', s3_partition_timezone: 'Asia/Kolkata', file_prefix: 'gw-' };
  const ms = Date.parse('2024-02-01T23:45:00Z');
  expect(keyPrefixes(layout)(ms)).toBe('base/year=2024/month=02/day=02/hour=05/minute=15/gw-');
  expect(keyPrefixes({ ...layout, s3_partition_format: '%F/%y%j%%' })(ms, 'p')).toBe('base/p/2024-02-02/24033%/gw-');
  expect(() => keyPrefixes({ ...layout, s3_partition_format: '%S' })).toThrow('has %S');
});

test('s3event finds the region in the URL, and keeps within the limits of SQS', () => {
  const parse = (more) =>
    s3EventReceiver.schema.safeParse({ sqs_queue_url: 'https://sqs.eu-west-2.amazonaws.com/1/q', ...more });
  expect(parse({ visibility_timeout: '300' }).data).toMatchObject({ region: 'eu-west-2', visibility_timeout: 300_000 });
  expect(parse({ max_visibility_window: '13h' }).error.message).toContain('at most 12h');
  expect(parse({ visibility_timeout: '30s' }).error.message).toContain('must be less than visibility_timeout');
});

test('a message that is no notification is an error that says why', () => {
  const record = (key) =>
    JSON.stringify({ Records: [{ eventName: 'ObjectCreated:Copy', s3: { bucket: { name: 'b' }, object: { key } } }] });
  for (const [body, reason] of [
    ['<xml>', 'not JSON'],
    ['null', 'no list of Records'],
    ['{"Records":[null]}', 'no eventName'],
    [record(7), 'no bucket and key'],
    [record('100%'), 'not URL-encoded'],
    [JSON.stringify({ Type: 'Notification', Message: record('k') }), 'set notification_type to sns'],
  ])
    expect(() => createdObjects(body, 's3')).toThrow(reason);
});
