// Finds the Kubernetes API's address and our credentials, from a kubeconfig or the pod's service account.
// The official client is not used: it needs Node 22, and we need only GET.
import { execFile } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import { promisify } from 'node:util';
import { parse } from 'yaml';
import { formatEndpoint } from '../../base/endpoint.ts';
import { describeFileError } from '../../base/file-error.ts';
import type { KubernetesConfig } from './config.ts';

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';
const EXEC_TIMEOUT_MS = 30_000;

export interface Credentials {
  readonly token?: string;
  readonly tls: Pick<ConnectionOptions, 'ca' | 'cert' | 'key' | 'servername' | 'rejectUnauthorized'>;
}

export interface Connection {
  readonly server: string;
  /** The default namespace. */
  readonly namespace: string;
  /** Call it for each request, since tokens rotate. `signal` ends a credential plugin. */
  credentials(signal?: AbortSignal): Promise<Credentials>;
}

interface Exec {
  readonly apiVersion: string;
  readonly command: string;
  readonly args?: string[] | null;
  readonly env?: { name: string; value: string }[] | null;
}

type Entry = Readonly<Record<string, string | undefined>> & { readonly exec?: Exec };

function read(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    throw new Error(`cannot read ${path}: ${describeFileError(error)}`);
  }
}

export function inCluster(env: NodeJS.ProcessEnv, folder = SERVICE_ACCOUNT): Connection {
  return {
    server: `https://${formatEndpoint(env.KUBERNETES_SERVICE_HOST ?? '', Number(env.KUBERNETES_SERVICE_PORT ?? 443))}`,
    namespace: read(join(folder, 'namespace')).trim(),
    credentials: async () => ({ token: read(join(folder, 'token')).trim(), tls: { ca: read(join(folder, 'ca.crt')) } }),
  };
}

/** Runs a credential plugin, as cloud providers' kubeconfigs do. Its output is a secret, so no error repeats it. */
async function fromPlugin(
  { apiVersion, command, args, env }: Exec,
  folder: string,
  signal?: AbortSignal,
): Promise<Entry> {
  const info = JSON.stringify({ apiVersion, kind: 'ExecCredential', spec: { interactive: false } });
  const own = Object.fromEntries((env ?? []).map(({ name, value }) => [name, value]));
  try {
    const { stdout } = await promisify(execFile)(command.includes('/') ? resolve(folder, command) : command, args, {
      env: { ...process.env, ...own, KUBERNETES_EXEC_INFO: info },
      timeout: EXEC_TIMEOUT_MS,
      signal,
    });
    return { ...JSON.parse(stdout).status };
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new Error(`the kubeconfig's ${command} gave no credentials (${code ?? 'no ExecCredential came'})`);
  }
}

export function fromKubeconfig(path: string, contextName?: string): Connection {
  const text = read(path);
  let file: Record<string, unknown>;
  try {
    file = parse(text, { logLevel: 'error' }) ?? {};
  } catch {
    // The parser's own message quotes the line, which may hold a token.
    throw new Error(`the kubeconfig ${path} is not valid YAML`);
  }
  const named = (kind: string, name: unknown): Entry => {
    const list = file[`${kind}s`];
    const found = Array.isArray(list) && list.find((each) => each?.name === name);
    if (!found) throw new Error(`the kubeconfig ${path} has no ${kind} "${name ?? ''}"`);
    return found[kind] ?? {};
  };
  const context = named('context', contextName ?? file['current-context']);
  const cluster = named('cluster', context.cluster);
  const user = context.user ? named('user', context.user) : {};
  if (!/^https?:\/\//.test(cluster.server ?? '')) throw new Error(`the kubeconfig ${path} gives its cluster no server`);
  if (user['auth-provider'] || user.username || cluster['proxy-url'])
    throw new Error(`the kubeconfig ${path} uses auth-provider, username or proxy-url, which are not supported`);
  const beside = (name: string): string => read(resolve(dirname(path), name));
  const pem = (entry: Entry, key: string): string | undefined => {
    const [data, name] = [entry[`${key}-data`], entry[key]];
    return data ? Buffer.from(data, 'base64').toString() : name && beside(name);
  };
  return {
    server: cluster.server as string,
    namespace: context.namespace ?? 'default',
    async credentials(signal) {
      const given = user.exec && (await fromPlugin(user.exec, dirname(path), signal));
      return {
        token: given?.token ?? (user.tokenFile ? beside(user.tokenFile).trim() : user.token),
        tls: {
          ca: pem(cluster, 'certificate-authority'),
          cert: given?.clientCertificateData ?? pem(user, 'client-certificate'),
          key: given?.clientKeyData ?? pem(user, 'client-key'),
          servername: cluster['tls-server-name'],
          rejectUnauthorized: String(cluster['insecure-skip-tls-verify']) !== 'true',
        },
      };
    },
  };
}

export function connectionFor({ kubeconfig, context }: KubernetesConfig, env = process.env): Connection {
  const listed = env.KUBECONFIG?.split(delimiter).filter(Boolean) ?? [];
  const path = kubeconfig ?? listed.find((each) => existsSync(each)) ?? listed[0];
  if (!path && !context && env.KUBERNETES_SERVICE_HOST) return inCluster(env);
  return fromKubeconfig(path ?? join(homedir(), '.kube', 'config'), context);
}
