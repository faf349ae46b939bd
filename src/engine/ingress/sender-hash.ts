/** Keeps one UDP sender's datagrams on one shard, and so in order. */
export function senderHash(ip: string, port: number): number {
  let hash = port;
  for (let i = 0; i < ip.length; i++) hash = (Math.imul(hash, 31) + ip.charCodeAt(i)) | 0;
  return Math.imul(hash, 0x9e3779b1) >>> 16;
}
