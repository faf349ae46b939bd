// Adapts a plugin's extension, which may be an authenticator, to the component contract.
import { messageOf } from '../../../base/errors.ts';
import { identityKey, type ServerAuth, unauthenticated } from '../../../contract/auth.ts';
import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import { unavailable } from '../../../otlp/refusal.ts';
import { instanceOf, lifecycleOf, type PluginConfig } from '../module.ts';
import type { Extension } from '../types.ts';

type Config = PluginConfig & { readonly header: string | undefined };

export const create: CreateExtension<Config, Lifecycle | ServerAuth> = async (config, context) => {
  const { header } = config;
  const extension = await instanceOf<Extension>(config, context, { method: header ? 'authenticate' : undefined });
  if (!header) return lifecycleOf(extension, context);
  return {
    ...lifecycleOf(extension, context),
    header,
    challenge: 'Bearer',
    async authenticate(credential: string) {
      try {
        const facts = await extension.authenticate?.(credential);
        if (!facts) return unauthenticated('the credential was not accepted');
        // A plugin may return an Error or a string to mean failure. That must not authenticate the sender.
        if (typeof facts !== 'object' || facts instanceof Error || Array.isArray(facts))
          throw new Error('its authenticate must return an object of facts, or nothing to turn the sender away');
        const pairs = Object.entries(facts).map(([name, value]) => [identityKey(name), String(value)]);
        return { identity: Object.fromEntries(pairs) };
      } catch (error) {
        const said = messageOf(error);
        context.log.warn('A credential could not be checked', {
          error: credential ? said.replaceAll(credential, '[REDACTED]') : said,
        });
        return unavailable('the credential could not be checked');
      }
    },
  };
};
