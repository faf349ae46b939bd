// Limits a server's connections, by `max_connections` and by its share of the limit on open files.
import type { Server, Socket } from 'node:net';
import { DescriptorShare, descriptorLimit, HOW_TO_RAISE } from '../../base/descriptors.ts';

/** Past this many connections to one listener, new ones are closed at once. */
export const MAX_CONNECTIONS = 50_000;
/** The most descriptors that are kept free for a listener while others want them. */
const PROMISED = 1024;
const PROMISED_TO_ADMIN = 32;

export interface ConnectionLimit {
  readonly maxConnections: number;
  /** For a port that must always answer, such as the health check: a new connection replaces the oldest one. */
  readonly closesOldest?: boolean;
  refused?(reason: string): void;
}

/** Call it once the server listens. The share ends when the server and all of its connections have closed. */
export function limitConnections(server: Server, { maxConnections, closesOldest, refused }: ConnectionLimit): void {
  const share = DescriptorShare.open(Math.min(maxConnections, closesOldest ? PROMISED_TO_ADMIN : PROMISED));
  const sockets = new Set<Socket>();
  const allowed = (): number => Math.min(maxConnections, share.allowed);
  const forget = (socket: Socket): void => {
    sockets.delete(socket);
    share.held = sockets.size;
  };
  const report = (): void => {
    const isOwnLimit = share.allowed >= maxConnections;
    if (!isOwnLimit) share.countRefusal();
    refused?.(
      isOwnLimit
        ? `${maxConnections} are open already (max_connections)`
        : `${sockets.size} are open already, which is this listener's share of the limit of ${descriptorLimit()} ` +
            `open files; ${HOW_TO_RAISE}`,
    );
  };
  // Node reads this for each new connection, and closes one that is too many before any other work is done for it.
  if (!closesOldest) Object.defineProperty(server, 'maxConnections', { get: allowed });
  server.on('drop', report).once('close', () => share.close());
  server.prependListener('connection', (socket: Socket) => {
    if (closesOldest && sockets.size >= allowed()) {
      const [oldest] = sockets;
      report();
      forget(oldest.destroy());
    }
    sockets.add(socket.once('close', () => forget(socket)));
    share.held = sockets.size;
  });
}
