// The config keys that the OpAMP extensions share.
import type { z } from 'zod';
import { headers, parsed } from '../../config/fields.ts';
import { clientTls } from '../../config/network/tls.ts';

/** The capability that a component names in `extensionRef` in order to send custom messages. */
export const CUSTOM_MESSAGES = 'OpAMP agent';

const socketUrl = (): z.ZodType<string, string> =>
  parsed((text) => {
    if (!/^wss?:\/\/[^#]+$/i.test(text) || !URL.canParse(text))
      throw new Error('must be a URL that starts with ws:// or wss://, such as wss://opamp.example.com/v1/opamp');
    return text;
  });

/** How to reach a server over a WebSocket. */
export const serverKeys = {
  endpoint: socketUrl(),
  tls: clientTls.prefault({}),
  headers: headers().describe("For the server's own authentication."),
};
