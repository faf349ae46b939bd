// Sends an export request as an OTLP/gRPC call, and turns the answer into an outcome.
import type { GrpcClientConfig } from '../../config/network/client.ts';
import type { ExportRequest } from '../../contract/export-request.ts';
import type { Outcome } from '../../contract/outcome.ts';
import { SIGNAL_FACTS } from '../../otlp/signal.ts';
import { compressorFor } from '../compression/codecs.ts';
import { otlpGrpcOutcome } from '../status.ts';
import type { GrpcClient } from './client.ts';

export type OtlpGrpcSender = (client: GrpcClient, request: ExportRequest) => Promise<Outcome>;

export async function otlpGrpcSender({ compression }: GrpcClientConfig): Promise<OtlpGrpcSender> {
  // What gRPC calls snappy is the framing format.
  const compressor = await compressorFor(compression === 'snappy' ? 'x-snappy-framed' : compression);
  return async (client, request) => {
    const answer = await client.call(SIGNAL_FACTS[request.signal].grpcPath, () => compressor.request(request), request);
    return otlpGrpcOutcome(request.signal, answer);
  };
}
