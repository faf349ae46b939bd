// Pings, and the limits on the age and idle time of an HTTP/2 connection.
import type { Http2Session } from 'node:http2';
import type { GrpcServerConfig } from '../../config/network/server.ts';

const PREFACE_TIMEOUT_MS = 10_000;

/** Runs `action` after `delayMs` unless the session closes first. A delay of 0 means never. */
function unlessClosed(session: Http2Session, delayMs: number, action: () => void): () => void {
  if (delayMs <= 0 || session.destroyed) return () => {};
  const cancel = (): void => {
    clearTimeout(timer);
    session.off('close', cancel);
  };
  const timer = setTimeout(
    () => {
      cancel();
      action();
    },
    Math.min(delayMs, 2 ** 31 - 1),
  );
  session.once('close', cancel);
  return cancel;
}

/** Pings the peer at intervals, and destroys the session if a ping is not answered in time. */
export function pingEvery(
  session: Http2Session,
  everyMs: number,
  timeoutMs: number,
  isWanted = (): boolean => true,
): void {
  unlessClosed(session, everyMs, () => {
    if (session.destroyed) return;
    if (isWanted() && !session.connecting) {
      const answered = unlessClosed(session, timeoutMs, () =>
        session.destroy(new Error('the peer did not answer a keepalive ping')),
      );
      session.ping(answered);
    }
    pingEvery(session, everyMs, timeoutMs, isWanted);
  });
}

/** Varies an age by up to 10%, so that clients which connected together do not all reconnect together. */
export const withJitter = (ageMs: number): number => ageMs * (0.9 + Math.random() * 0.2);

/** Applies `keepalive::server_parameters` to one client's connection. */
export function applyServerKeepalive(
  session: Http2Session,
  limits: GrpcServerConfig['keepalive']['server_parameters'],
): void {
  session.once(
    'remoteSettings',
    unlessClosed(session, PREFACE_TIMEOUT_MS, () => session.destroy()),
  );
  pingEvery(session, limits.time, limits.timeout || 20_000);
  if (limits.max_connection_idle > 0) session.setTimeout(limits.max_connection_idle, () => session.close());
  unlessClosed(session, withJitter(limits.max_connection_age), () => {
    unlessClosed(session, limits.max_connection_age_grace, () => session.destroy());
    session.close();
  });
}
