// URIs with the results of Go's net/url. The WHATWG parser would not do: it lowers hosts, resolves dots, drops
// default ports and takes no relative reference.
import { MAX_PARSED_VALUES } from '../../otlp/json/to-value.ts';

interface Uri {
  readonly scheme: string;
  readonly opaque: string;
  readonly hasAuthority: boolean;
  readonly user: string | undefined;
  readonly password: string | undefined;
  /** With brackets and port. */
  readonly authority: string;
  readonly host: string;
  readonly port: string;
  /** The path, query and fragment are as they were written, with their escapes. */
  readonly path: string;
  readonly query: string | undefined;
  readonly fragment: string;
}

const BAD_ESCAPE = /%(?![\da-f]{2})/i;
/**
 * A path or fragment that matches WRITTEN_ keeps its form. Any other is decoded, and then what matches UNSAFE_ is
 * escaped.
 */
const WRITTEN_PATH = /^[\w.~$&+,/:;=@!'()*[\]%-]*$/;
const WRITTEN_FRAGMENT = /^[\w.~$&+,/:;=@!'()*[\]%?-]*$/;
const UNSAFE_IN_PATH = /[^\w.~$&+,/:;=@-]+/g;
const UNSAFE_IN_FRAGMENT = /[^\w.~$&+,/:;=@?!()*-]+/g;
const UNSAFE_IN_USER = /[^\w.~$&+,;=-]+/g;
const UNSAFE_IN_HOST = /[^\w.~!$&'()*+,;=:[\]<>"-]+/g;

function invalid(problem: string): never {
  throw new Error(`invalid URI: ${problem}`);
}

function decode(text: string): string {
  if (!text.includes('%')) return text;
  if (BAD_ESCAPE.test(text)) invalid('a % is not followed by two hex digits');
  return text.replace(/(?:%..)+/g, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}

const encode = (text: string, unsafe: RegExp): string =>
  text.replace(unsafe, (run) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'));

function normalised(written: string, valid: RegExp, unsafe: RegExp): string {
  const plain = decode(written);
  return valid.test(written) ? written : encode(plain, unsafe);
}

function cut(text: string, mark: string): [string, string | undefined] {
  const at = text.indexOf(mark);
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + 1)];
}

function parseAuthority(text: string): Pick<Uri, 'user' | 'password' | 'authority' | 'host' | 'port'> {
  const at = text.lastIndexOf('@');
  const written = text.slice(at + 1);
  const colon = written.lastIndexOf(':');
  const hasPort = colon > written.lastIndexOf(']');
  const port = hasPort ? written.slice(colon + 1) : '';
  const name = hasPort ? written.slice(0, colon) : written;
  if (/\D/.test(port)) invalid('the port is not a number');
  if (name.startsWith('[') && !name.endsWith(']')) invalid('the host has no closing ]');
  if (/[^\w.~!$&'()*+,;=:[\]<>"%\x80-\uffff-]|%(?!25)[0-7]/.test(name))
    invalid('the host has a character out of place');
  const host = decode(name.startsWith('[') ? name.slice(1, -1) : name);
  if (at < 0) return { user: undefined, password: undefined, authority: decode(written), host, port };
  if (/[^\w.:~!$&'()*+,;=%@-]/.test(text.slice(0, at))) invalid('the user has a character out of place');
  const [user, password] = cut(text.slice(0, at), ':');
  return { user: decode(user), password: password && decode(password), authority: decode(written), host, port };
}

/**
 * Splits a URI into its parts. With `isRequest` it is an HTTP request's target, which has no fragment, and is absolute
 * or starts with a slash.
 */
function split(text: string, isRequest: boolean): Uri {
  const [reference, fragment = ''] = isRequest ? [text] : cut(text, '#');
  if (/[^ -~\x80-\uffff]/.test(reference)) invalid('it has a control character');
  const scheme = /^[a-z][a-z\d+.-]*(?=:)/i.exec(reference)?.[0].toLowerCase() ?? '';
  let [path, query] = cut(scheme ? reference.slice(scheme.length + 1) : reference, '?');
  let opaque = '';
  let authority = '';
  const hasAuthority = path.startsWith('//') && (scheme !== '' || (!isRequest && !path.startsWith('///')));
  if (hasAuthority) {
    [authority] = cut(path.slice(2), '/');
    path = path.slice(2 + authority.length);
  } else if (!path.startsWith('/') && reference !== '*') {
    if (scheme) [opaque, path] = [path, ''];
    else if (isRequest) invalid('it must have a scheme, or start with / or ?');
    else if (cut(path, '/')[0].includes(':')) invalid('a colon comes before any scheme');
  }
  return { scheme, opaque, hasAuthority, ...parseAuthority(authority), path, query, fragment };
}

export type Query = Map<string, string[]>;

function parseQuery(text: string, strict: boolean): Query {
  const query: Query = new Map();
  const pairs = text.split('&', MAX_PARSED_VALUES + 1);
  if (pairs.length > MAX_PARSED_VALUES) invalid(`the query has more than ${MAX_PARSED_VALUES} parameters`);
  for (const pair of pairs) {
    if (strict && pair.includes(';')) invalid('the query has a semicolon');
    if (pair === '' || pair.includes(';') || (!strict && BAD_ESCAPE.test(pair))) continue;
    const [written, value = ''] = cut(pair.replaceAll('+', ' '), '=');
    const key = decode(written);
    const values = query.get(key) ?? [];
    query.set(key, values);
    values.push(decode(value));
  }
  return query;
}

export type UriFields = Map<string, string | bigint | Query>;

const withoutEmpty = (fields: [string, string | Query][]): UriFields =>
  new Map(fields.filter(([, value]) => (typeof value === 'string' ? value.length : value.size) > 0));

/** `scheme`, `user`, `host`, `port`, `path` and `query`, where it has them. Throws if it is no URI. */
export function parseUri(text: string): UriFields {
  if (text.startsWith('?')) return withoutEmpty([['query', parseQuery(text.slice(1), true)]]);
  const { scheme, user = '', host, port, path, query = '' } = split(text, true);
  return withoutEmpty([
    ['scheme', scheme],
    ['user', user],
    ['host', host],
    ['port', port],
    ['path', normalised(path, WRITTEN_PATH, UNSAFE_IN_PATH)],
    ['query', parseQuery(query, false)],
  ]);
}

function userInfoOf({ user = '', password }: Uri): string {
  return encode(user, UNSAFE_IN_USER) + (password === undefined ? '' : `:${encode(password, UNSAFE_IN_USER)}`);
}

function textOf(uri: Uri): string {
  let text = (uri.scheme && `${uri.scheme}:`) + uri.opaque;
  if (uri.hasAuthority && (uri.authority || uri.user !== undefined || (uri.scheme && uri.path))) text += '//';
  if (uri.user !== undefined) text += `${userInfoOf(uri)}@`;
  text += encode(uri.authority, UNSAFE_IN_HOST) + normalised(uri.path, WRITTEN_PATH, UNSAFE_IN_PATH);
  if (uri.query !== undefined) text += `?${uri.query}`;
  return text + (uri.fragment && `#${normalised(uri.fragment, WRITTEN_FRAGMENT, UNSAFE_IN_FRAGMENT)}`);
}

/** Like `parseUri`, with the names of the semantic conventions: `url.scheme`, `url.domain` and so on. */
export function parseUriSemconv(text: string): UriFields {
  if (text.startsWith('?')) return parseUri(text);
  const uri = split(text, false);
  const path = decode(uri.path);
  const fields = withoutEmpty([
    ['url.fragment', decode(uri.fragment)],
    ['url.username', uri.user ?? ''],
    ['url.query', uri.query ?? ''],
    ['url.extension', path.includes('.') ? path.slice(path.lastIndexOf('.') + 1) : ''],
  ]);
  fields.set('url.original', textOf(uri)).set('url.domain', uri.host).set('url.scheme', uri.scheme);
  fields.set('url.path', path);
  if (uri.port.length > 18) invalid('the port is too large');
  if (uri.port) fields.set('url.port', BigInt(uri.port));
  if (uri.user !== undefined) fields.set('url.user_info', userInfoOf(uri));
  if (uri.password !== undefined) fields.set('url.password', uri.password);
  return fields;
}
