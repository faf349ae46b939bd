import { type ClientAuth, setHeader } from '../../../contract/auth.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import { secretValue } from '../shared/secret-file.ts';
import type { Config } from './definition.ts';

export const create: CreateExtension<Config> = async ({ htpasswd, client_auth: client }, context) => {
  const hasListeners = context.thread.role === 'main';
  if (htpasswd && hasListeners) return (await import('./server.ts')).basicAuthServer(htpasswd, context);
  if (!client) return {};
  const username = secretValue(client.username, client.username_file, context);
  const password = secretValue(client.password, client.password_file, context);
  const auth: ClientAuth = {
    authorize: () =>
      setHeader('authorization', `Basic ${Buffer.from(`${username()}:${password()}`).toString('base64')}`),
  };
  return auth;
};
