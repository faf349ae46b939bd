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

/** Ends a session whose peer does not answer a ping. */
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

/** Keeps clients that came together from leaving together. */
export const withJitter = (ageMs: number): number => ageMs * (0.9 + Math.random() * 0.2);

/** Applies `keepalive::server_parameters` to one client's connection. */
export function keepServerSession(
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
