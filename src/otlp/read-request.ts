// Turns the inflated body of an OTLP request, in JSON or protobuf, into valid protobuf. It takes a large body in steps,
// and charges what it writes to the request.
import type { AckHandle } from './ack-handle.ts';
import { BoundedWriter } from './build/bounded-writer.ts';
import { STEP_BYTES, type Steps } from './build/steps.ts';
import { type FromJson, fromJson, fromJsonInSteps } from './json/read.ts';
import { lease, releaseBuffer } from './lease.ts';
import { repair, repairInSteps, type Validated } from './repair.ts';
import { REQUEST_TYPE } from './schema.ts';
import type { Signal } from './signal.ts';
import { ifValid } from './validate.ts';

export interface ReadRequest extends Validated {
  /** The first few keys of a JSON body that are not OTLP's. */
  readonly unknownNames?: ReadonlySet<string>;
}

function owned<Result extends { bytes: Buffer }>(ack: AckHandle, result: Result): Result {
  ack.own(result.bytes);
  return result;
}

/** Runs steps with a writer of their own, since other requests use the shared writers between the steps. */
function* charged<Result extends { bytes: Buffer }>(
  ack: AckHandle,
  write: (out: BoundedWriter) => Steps<Result>,
): Steps<Result> {
  const out = new BoundedWriter().start(ack);
  try {
    const steps = write(out);
    for (let step = steps.next(); ; step = steps.next()) {
      if (step.done) {
        // This does what `ack.own` does, which would charge the bytes a second time.
        const { bytes } = step.value;
        lease(bytes);
        ack.onSettled(() => releaseBuffer(bytes));
        return step.value;
      }
      out.chargeWritten();
      yield;
    }
  } finally {
    out.reset();
  }
}

/**
 * If the result's bytes are not `body` itself, then `ack` owns them. Throws a JsonError or a WireError for a body that
 * is invalid as a whole, and a RefusalError for one that needs too much memory.
 */
export function* readRequest(signal: Signal, body: Buffer, isJson: boolean, ack: AckHandle): Steps<ReadRequest> {
  const isLarge = body.length > STEP_BYTES;
  let json: FromJson | undefined;
  if (isJson && isLarge) json = yield* charged(ack, (out) => fromJsonInSteps(signal, body, out));
  else if (isJson && body.length > 0) json = owned(ack, fromJson(signal, body));

  const bytes = json?.bytes ?? body;
  const root = REQUEST_TYPE[signal];
  const valid =
    ifValid(root, bytes) ??
    (isLarge ? yield* charged(ack, (out) => repairInSteps(root, bytes, out)) : owned(ack, repair(root, bytes)));
  return json?.unknownNames.size ? { ...valid, unknownNames: json.unknownNames } : valid;
}
