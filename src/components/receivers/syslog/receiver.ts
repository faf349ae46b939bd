import type { CreateReceiver } from '../../../contract/runtime.ts';
import { SyslogFormat } from '../../../formats/syslog/format.ts';
import type { RecordOptions } from '../shared/lines.ts';
import { withOperators } from '../shared/operators.ts';
import { tcpInput } from '../shared/tcp-input.ts';
import { udpInput } from '../shared/udp-input.ts';
import type { Config } from './definition.ts';

const DELIMITERS = { LF: 'lf', NUL: 'nul', either: 'lf_or_nul' } as const;

export const create: CreateReceiver<Config> = withOperators((config, context) => {
  const recordOptions: RecordOptions = {
    type: 'syslog',
    format: new SyslogFormat(config),
    skipsEmpty: true,
    framing: {
      delimiter: DELIMITERS[config.non_transparent_framing_trailer ?? 'either'],
      counting: config.enable_octet_counting ? 'on' : 'detect',
      ...(config.max_octets > 0 && { maxCountedBytes: config.max_octets }),
    },
  };
  return {
    ...(config.tcp && tcpInput({ ...config, ...config.tcp }, recordOptions, context)),
    ...(config.udp && udpInput({ ...config, ...config.udp }, recordOptions, context)),
  };
});
