// The part of OpAMP's schema that Sluice reads or writes, with the specification's field numbers.
import protobuf from 'protobufjs';

const { root } = protobuf.parse(`syntax = "proto3";
  message AgentToServer {
    bytes instance_uid = 1; uint64 sequence_num = 2; Description agent_description = 3; uint64 capabilities = 4;
    Health health = 5; EffectiveConfig effective_config = 6; RemoteConfigStatus remote_config_status = 7;
    Empty agent_disconnect = 9; CustomCapabilities custom_capabilities = 12; CustomMessage custom_message = 13;
    AvailableComponents available_components = 14; }
  message ServerToAgent {
    bytes instance_uid = 1; ErrorResponse error_response = 2; RemoteConfig remote_config = 3; uint64 flags = 6;
    Identification agent_identification = 8; Command command = 9; CustomMessage custom_message = 11; }

  message Empty {}
  message Value { oneof value { string string_value = 1; } }
  message Attribute { string key = 1; Value value = 2; }
  message Description { repeated Attribute identifying_attributes = 1; repeated Attribute non_identifying_attributes = 2; }
  message Health {
    bool healthy = 1; fixed64 start_time_unix_nano = 2; string last_error = 3; string status = 4;
    fixed64 status_time_unix_nano = 5; map<string, Health> component_health_map = 6; }
  message ConfigFile { bytes body = 1; string content_type = 2; }
  message ConfigFiles { map<string, ConfigFile> config_map = 1; }
  message EffectiveConfig { ConfigFiles config_map = 1; }
  message RemoteConfig { ConfigFiles config = 1; bytes config_hash = 2; }
  message RemoteConfigStatus { bytes last_remote_config_hash = 1; int32 status = 2; string error_message = 3; }
  message CustomCapabilities { repeated string capabilities = 1; }
  message CustomMessage { string capability = 1; string type = 2; bytes data = 3; }
  message Details { repeated Attribute metadata = 1; map<string, Details> sub_component_map = 2; }
  message AvailableComponents { map<string, Details> components = 1; bytes hash = 2; }
  message RetryInfo { uint64 retry_after_nanoseconds = 1; }
  message ErrorResponse { int32 type = 1; string error_message = 2; RetryInfo retry_info = 3; }
  message Identification { bytes new_instance_uid = 1; }
  message Command { int32 type = 1; }`);

export const CONFIG_STATUS = { unset: 0, applied: 1, applying: 2, failed: 3 } as const;
export const ERROR_TYPE = { badRequest: 1, unavailable: 2 } as const;
export const SERVER_FLAG = { reportFullState: 1, reportAvailableComponents: 2 } as const;

export interface Attribute {
  readonly key: string;
  readonly value: { readonly stringValue: string };
}

/** Times are decimal text, since they do not fit a number. */
export interface Health {
  readonly healthy: boolean;
  readonly startTimeUnixNano?: string;
  readonly lastError?: string;
  readonly status: string;
  readonly statusTimeUnixNano: string;
  readonly componentHealthMap?: Readonly<Record<string, Health>>;
}

export interface ConfigFiles {
  readonly configMap?: Readonly<Record<string, { readonly body?: Buffer; readonly contentType?: string }>>;
}

export interface RemoteConfig {
  readonly config?: ConfigFiles;
  readonly configHash?: Buffer;
}

export interface RemoteConfigStatus {
  readonly lastRemoteConfigHash?: Buffer;
  readonly status: number;
  readonly errorMessage?: string;
}

export interface CustomMessage {
  readonly capability?: string;
  readonly type?: string;
  readonly data?: Buffer;
}

export interface Details {
  readonly metadata?: readonly Attribute[];
  readonly subComponentMap?: Readonly<Record<string, Details>>;
}

export interface AgentToServer {
  readonly instanceUid?: Buffer;
  readonly sequenceNum?: number;
  readonly agentDescription?: {
    readonly identifyingAttributes: readonly Attribute[];
    readonly nonIdentifyingAttributes: readonly Attribute[];
  };
  readonly capabilities?: number;
  readonly health?: Health;
  readonly effectiveConfig?: { readonly configMap: ConfigFiles };
  readonly remoteConfigStatus?: RemoteConfigStatus;
  readonly agentDisconnect?: object;
  readonly customCapabilities?: { readonly capabilities: readonly string[] };
  readonly customMessage?: CustomMessage;
  readonly availableComponents?: { readonly components?: Readonly<Record<string, Details>>; readonly hash: Buffer };
}

export interface ServerToAgent {
  readonly instanceUid?: Buffer;
  readonly errorResponse?: {
    readonly type?: number;
    readonly errorMessage?: string;
    readonly retryInfo?: { readonly retryAfterNanoseconds?: number };
  };
  readonly remoteConfig?: RemoteConfig;
  readonly flags?: number;
  readonly agentIdentification?: { readonly newInstanceUid?: Buffer };
  /** The one type, 0, is a restart. */
  readonly command?: { readonly type?: number };
  readonly customMessage?: CustomMessage;
}

function codec<Message extends object>(name: string) {
  const type = root.lookupType(name);
  return {
    encode: (message: Message): Buffer => type.encode(type.fromObject(message)).finish() as Buffer,
    /** Its byte fields are views of `bytes`. Throws on malformed bytes. */
    decode: (bytes: Buffer): Message => type.toObject(type.decode(bytes), { longs: Number }) as Message,
  };
}

export const agentToServer = codec<AgentToServer>('AgentToServer');
export const serverToAgent = codec<ServerToAgent>('ServerToAgent');
export const remoteConfig = codec<RemoteConfig>('RemoteConfig');

const HEADER = Buffer.of(0);

/** On a WebSocket, a zero comes before each message. */
export const framed = (message: Buffer): Buffer => Buffer.concat([HEADER, message]);

/** Older peers send no header. No protobuf message starts with a zero, so the two cannot be confused. */
export const unframed = (frame: Buffer): Buffer => (frame[0] === 0 ? frame.subarray(1) : frame);
