import type { Outcome } from '../component/outcome.ts';
import type { ExportRequest } from '../delivery/request.ts';
import { SIGNAL_FACTS } from '../otlp/signal.ts';
import type { GrpcClientConfig } from './client-config.ts';
import { compressorFor } from './compression.ts';
import type { GrpcClient } from './grpc-client.ts';
import { otlpGrpcOutcome } from './status.ts';

export type OtlpGrpcSender = (client: GrpcClient, request: ExportRequest) => Promise<Outcome>;

export async function otlpGrpcSender({ compression }: GrpcClientConfig): Promise<OtlpGrpcSender> {
  // What gRPC calls snappy is the framing format.
  const compressor = await compressorFor(compression === 'snappy' ? 'x-snappy-framed' : compression);
  return async (client, request) => {
    const answer = await client.call(SIGNAL_FACTS[request.signal].grpcPath, () => compressor.request(request), request);
    return otlpGrpcOutcome(request.signal, answer);
  };
}
