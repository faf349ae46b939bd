import { messageOf } from '../../../base/errors.ts';
import type { RemoteConfig } from '../../../clients/opamp/messages.ts';
import { decodeText } from '../../../config/text.ts';
import type { GivenConfig } from '../../../contract/gateway.ts';

const MAX_FILES = 100;

/** Turns a remote config into files to merge, sorted by name with the unnamed one last. Throws if one is invalid. */
export function asGivenConfig({ config }: RemoteConfig): GivenConfig {
  const files = Object.entries(config?.configMap ?? {}).sort(([a], [b]) => (!b || (a && a < b) ? -1 : 1));
  if (files.length > MAX_FILES) throw new Error(`the remote config has more than ${MAX_FILES} files`);
  const texts = files.map(([file, { body = Buffer.alloc(0), contentType }]) => {
    const name = `remote config ${file}`.trim();
    try {
      if (contentType && !/ya?ml|json|text\/plain/i.test(contentType))
        throw new Error(`its content type is ${contentType}, and only YAML and JSON are read`);
      return { name, yaml: decodeText(body) };
    } catch (error) {
      throw new Error(`${name}: ${messageOf(error)}`);
    }
  });
  const last = texts.pop() ?? { name: 'remote config', yaml: '' };
  return { ...last, earlier: texts, isRemote: true };
}
