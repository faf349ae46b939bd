// The roles that `auth::authenticator` asks of an extension, as its definition lists them under `provides`.

export const SERVER_AUTH = 'server authenticator';
export const CLIENT_AUTH = 'client authenticator';
