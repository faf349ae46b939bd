import { ANY_PORT } from './gateway.js';

/** An OTLP receiver with `keys` on both of its listeners. */
export const otlpWith = (keys) => ({
  protocols: { grpc: { endpoint: ANY_PORT, ...keys }, http: { endpoint: ANY_PORT, ...keys } },
});

/** One receiver of a gateway, in the shape that `post` and `grpcSender` take. */
export const receiverOf = (gateway, id) => ({ address: (transport) => gateway.address(transport, id) });

export const basic = (user, password) => ({
  authorization: `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`,
});

export const bearer = (token) => ({ authorization: `Bearer ${token}` });
