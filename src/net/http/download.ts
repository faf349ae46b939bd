// Downloads a document, such as a config: follows redirects, undoes compression, and takes only a complete body.
import { brotliDecompressSync, gunzipSync, inflateRawSync, inflateSync } from 'node:zlib';
import { hasCode } from '../../base/errors.ts';
import { requestOnce } from './request-once.ts';

const MAX_REDIRECTS = 20;
const HEADERS = { accept: '*/*', 'accept-encoding': 'gzip, deflate, br' };

/** An encoding that is not known here is left as it is. */
function decode(encoding: string, body: Buffer, maxOutputLength: number): Buffer {
  if (encoding === 'gzip' || encoding === 'x-gzip') return gunzipSync(body, { maxOutputLength });
  if (encoding === 'br') return brotliDecompressSync(body, { maxOutputLength });
  // HTTP's "deflate" means zlib's format, but some servers leave its wrapper off.
  if (encoding === 'deflate') return ((body[0] & 0x0f) === 8 ? inflateSync : inflateRawSync)(body, { maxOutputLength });
  return body;
}

/** It connects directly, whatever HTTP_PROXY says. `maxBytes` limits the body both before and after decoding. */
export async function download(url: string, limits: { maxBytes: number; timeoutMs: number }): Promise<Buffer> {
  if (!URL.canParse(url)) throw new Error('it is not a valid URL');
  const { maxBytes } = limits;
  const tooLarge = new Error(`it is larger than ${maxBytes / 1024 / 1024} MiB`);
  const settings = { headers: HEADERS, ignoresProxyEnvironment: true };
  const { status, headers, body, isComplete } = await requestOnce({
    url,
    settings,
    maxRedirects: MAX_REDIRECTS,
    ...limits,
  });
  // 204 and 205 are successes that have no body.
  if (status >= 300 || status === 204 || status === 205) throw new Error(`the server answered ${status}`);
  if (body.length > maxBytes) throw tooLarge;
  if (!isComplete) throw new Error('the connection ended within the body');
  const encodings = String(headers['content-encoding'] ?? '')
    .toLowerCase()
    .split(',');
  try {
    return encodings.reduceRight((bytes, encoding) => decode(encoding.trim(), bytes, maxBytes), body);
  } catch (error) {
    throw hasCode(error, 'ERR_BUFFER_TOO_LARGE') ? tooLarge : error;
  }
}
