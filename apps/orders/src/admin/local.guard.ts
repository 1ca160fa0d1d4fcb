import type { IncomingMessage } from 'node:http';
import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';

/** Admits browsers on this machine. Behind a proxy every request is local, so check a login there instead. */
@Injectable()
export class LocalGuard implements CanActivate {
  canActivate(context: ExecutionContext): boolean {
    const { socket, headers } = context.switchToHttp().getRequest<IncomingMessage>();
    // Any other host name could be a website that has pointed its DNS here.
    return (
      socket.remoteAddress === '127.0.0.1' && /^(localhost|127\.0\.0\.1)(:\d+)?$/.test(headers.host ?? '')
    );
  }
}
