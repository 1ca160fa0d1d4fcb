import { DiscardError } from '../../../core/src/index.js';
import { describeThrown } from '../../../core/src/internal.js';

/** Nest's exceptions, by their shape: @nestjs/microservices is optional. */
interface NestException {
  getStatus?: () => number;
  getResponse?: () => unknown;
  getError?: () => unknown;
}

const TRY_LATER = [408, 429];

/**
 * What a guard's or a pipe's error means for the message. A 4xx HttpException or an RpcException is a
 * verdict, which no retry would change. Anything else, such as a lost connection, is an ordinary failure.
 */
export function toRefusal(error: unknown, verdict: string): DiscardError | undefined {
  const exception = Object(error) as NestException;
  const status = exception.getStatus?.() ?? 0;
  const refused = status >= 400 && status < 500 ? !TRY_LATER.includes(status) : Boolean(exception.getError);
  if (!refused) return undefined;
  const response = exception.getResponse?.() ?? exception.getError?.();
  // ValidationPipe's own message is only "Bad Request Exception".
  const detail = (Object(response) as { message?: unknown }).message ?? response;
  const reason = [detail].flat().map((part) => describeThrown(part).message);
  return new DiscardError(`${verdict}: ${reason.join('; ')}`, { cause: error });
}
