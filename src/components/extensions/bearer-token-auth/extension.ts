import { createHash, timingSafeEqual } from 'node:crypto';
import { afterScheme, type ClientAuth, type ServerAuth, setHeader, unauthenticated } from '../../../contract/auth.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import { NO_METADATA } from '../../../otlp/batch.ts';
import { secretFile } from '../shared/secret-file.ts';
import type { Config } from './definition.ts';

const ACCEPTED = { identity: NO_METADATA };
const WRONG = unauthenticated('the token is not valid');

/** Tokens are compared as digests, which all have one length, so the time taken does not reveal a token's length. */
const digestOf = (token: string): Buffer => createHash('sha256').update(token).digest();

function tokensIn(text: string): string[] {
  const lines = text.split('\n').map((line) => line.replace(/(^|\s)#.*/, '').trim());
  const odd = lines.findIndex((line) => /[^\x20-\x7e]/.test(line));
  if (odd >= 0) throw new Error(`line ${odd + 1} has a character that a token cannot hold`);
  if (!lines.some(Boolean)) throw new Error('it has no token');
  return lines.filter(Boolean);
}

export const create: CreateExtension<Config, ServerAuth & ClientAuth> = (config, context) => {
  const { header, scheme, filename } = config;
  const missing = unauthenticated(`the ${header} header must have a ${scheme ? `${scheme} ` : ''}token`);
  const prepare = (tokens: readonly string[]) => ({
    digests: tokens.map(digestOf),
    edit: setHeader(header, `${scheme} ${tokens[0]}`.trim()),
  });
  const fixed = prepare(config.token ? [config.token] : config.tokens);
  const current = filename ? secretFile(filename, context, (text) => prepare(tokensIn(text))) : () => fixed;

  return {
    header,
    challenge: scheme || 'Bearer',
    authenticate(credential) {
      const token = afterScheme(scheme, credential);
      if (!token) return missing;
      const digest = digestOf(token);
      let matches = 0;
      for (const known of current().digests) matches += Number(timingSafeEqual(known, digest));
      return matches > 0 ? ACCEPTED : WRONG;
    },
    authorize: () => current().edit,
  };
};
