// Creates AWS SDK clients from the config, and reads the SDK's errors.

import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';
import { messageOf } from '../../base/errors.ts';
import type { ConnectionConfig } from './config.ts';

// The SDK warns that its later versions need a newer Node. That is for maintainers, and would clutter the log.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';

/** The idle limit is longer than SQS's longest poll, which is 20 seconds. */
export const TIMEOUTS = { connectionTimeout: 10_000, socketTimeout: 60_000 };

export async function clientSettings(config: ConnectionConfig) {
  const { region, endpoint, access_key: accessKeyId, secret_key: secretAccessKey = '', role_arn: RoleArn } = config;
  const own = accessKeyId ? { accessKeyId, secretAccessKey } : undefined;
  const providers = RoleArn ? await import('@aws-sdk/credential-providers') : undefined;
  const assumed = providers?.fromTemporaryCredentials({
    params: { RoleArn },
    masterCredentials: own,
    clientConfig: { region },
  });
  return {
    region,
    endpoint: endpoint?.replace(/^(?!https?:\/\/)/, config.disable_ssl ? 'http://' : 'https://'),
    credentials: assumed ?? own,
    requestHandler: TIMEOUTS,
  };
}

export const s3Client = async (config: ConnectionConfig, more?: S3ClientConfig): Promise<S3Client> =>
  new S3Client({
    ...(await clientSettings(config)),
    forcePathStyle: config.s3_force_path_style,
    followRegionRedirects: true,
    ...more,
  });

export const httpStatusOf = (error: unknown): number | undefined =>
  (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;

/** AWS's code for the error, such as NoSuchKey. */
export const codeOf = (error: unknown): string => (error as Error).name;

export function describeAwsError(error: unknown): string {
  const cause = error instanceof AggregateError ? error.errors[0] : error;
  return httpStatusOf(error) ? `${codeOf(error)} (HTTP ${httpStatusOf(error)}): ${messageOf(error)}` : messageOf(cause);
}
