import { z } from 'zod';
import { headerName, rule, section } from '../../../config/fields.ts';
import { SERVER_AUTH } from '../../../config/network/auth.ts';
import { httpUrl } from '../../../config/network/client.ts';
import { clientTls } from '../../../config/network/tls.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const providerKeys = {
  issuer_url: httpUrl().describe("It must equal the tokens' iss."),
  audience: z.string().min(1).optional(),
  ignore_audience: z.boolean().optional(),
  issuer_ca_path: z.string().optional(),
  username_claim: z.string().optional().describe('What becomes the identity `subject`. Default: sub.'),
  groups_claim: z.string().optional().describe('What becomes the identity `membership`.'),
  public_keys_file: z.string().optional().describe('A JWKS, used instead of asking the issuer.'),
};

type ProviderKeys = Partial<z.output<z.ZodObject<typeof providerKeys>>>;

const hasAudience = rule<ProviderKeys>(
  'audience',
  'is needed, unless ignore_audience is true',
  (provider) => !provider.issuer_url || provider.audience || provider.ignore_audience,
);

const schema = section({
  attribute: headerName.toLowerCase().default('authorization').describe('The header that has the token.'),
  providers: z.array(section(providerKeys).check(hasAudience)).default([]),
  ...providerKeys,
  issuer_url: providerKeys.issuer_url.optional().describe('For one provider, its keys may be given here instead.'),
})
  .check(
    hasAudience,
    rule('', 'needs providers or issuer_url', (config) => config.issuer_url || config.providers.length > 0),
    rule(
      'issuer_url',
      "is needed beside a provider's other keys",
      (config) => config.issuer_url || Object.keys(providerKeys).every((key) => !(key in config)),
    ),
    rule('providers', 'names an issuer twice', ({ providers, issuer_url }) => {
      const issuers = [issuer_url, ...providers.map((provider) => provider.issuer_url)];
      return new Set(issuers).size === issuers.length;
    }),
  )
  .transform(({ attribute, providers, issuer_url, ...own }) => ({
    attribute,
    providers: [...providers, ...(issuer_url ? [{ issuer_url, ...own }] : [])].map((provider) => ({
      ...provider,
      tls: clientTls.parse({ ca_file: provider.issuer_ca_path }),
    })),
  }));

export type Config = z.output<typeof schema>;

export const oidcExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'oidc',
  summary: "Checks senders' JSON Web Tokens against an OpenID Connect issuer's keys.",
  provides: [SERVER_AUTH],
  threads: ['main'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
