// Turns `endpoint`, `endpoints`, `cloudid` and ELASTICSEARCH_URL into URLs. Its errors are reported as config problems.

export function nodeUrl(text: string): string {
  const url = text.includes('://') ? text : `https://${text}`;
  if (!/^https?:/i.test(url) || !URL.canParse(url))
    throw new Error('must be a URL that starts with http:// or https://');
  return url;
}

/** A Cloud ID is `name:base64(domain[:port]$cluster$kibana)`. */
export function cloudUrl(id: string): string {
  const [domain, cluster] = Buffer.from(id.slice(id.lastIndexOf(':') + 1), 'base64')
    .toString()
    .split('$');
  const [name, port] = cluster?.split(':') ?? [];
  const url = `https://${name}.${port ? `${domain.split(':')[0]}:${port}` : domain}`;
  if (!name || !URL.canParse(url)) throw new Error('is not a Cloud ID; copy it from the page of the deployment');
  return url;
}

/** The URLs of all nodes. The schema has already turned `cloudid` into a URL. */
export function urlsOf(config: { endpoint?: string; endpoints: readonly string[]; cloudid?: string }): string[] {
  const given = [config.endpoint ?? [], config.endpoints, config.cloudid ?? []].flat();
  if (given.length > 0) return given;
  const listed = (process.env.ELASTICSEARCH_URL ?? '').split(',').map((url) => url.trim());
  return listed.every((url) => /^https?:/i.test(url) && URL.canParse(url)) ? listed : [];
}
