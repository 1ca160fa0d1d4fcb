import type { IncomingHttpHeaders } from 'node:http';
import {
  Controller,
  Get,
  Inject,
  Logger,
  Post,
  Req,
  Res,
  SetMetadata,
  type Type,
  UseGuards,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import type { KanthorQ } from '../../core/src/index.js';
import { getKanthorQToken } from '../../nestjs/src/index.js';
import type { DashboardOptions } from './dashboard-options.js';
import { Dashboard } from './dashboard.js';

/** What the requests of Express and Fastify have in common. */
interface PlatformRequest {
  method: string;
  url: string;
  headers: IncomingHttpHeaders;
  params: { operation?: string };
}

/**
 * A controller, so that guards and the global prefix apply as they do to any route. It takes the bare request
 * and writes the response itself, which leaves nothing for global pipes and interceptors to change.
 */
export function createDashboardController(options: DashboardOptions): Type {
  const { path = 'kanthorq', guard = [], readOnly = false, instance, decorators = [] } = options;
  const logger = new Logger('KanthorQDashboard');
  let warned = false;

  /** Only `false` allows changes, so that `request.user?.readOnly` of a stranger does not. */
  const isReadOnly = async (request: PlatformRequest): Promise<boolean> => {
    const answer: unknown = typeof readOnly === 'function' ? await readOnly(request as never) : readOnly;
    if (typeof answer !== 'boolean' && !warned) {
      warned = true;
      logger.warn(
        `The "readOnly" function returned ${answer === null ? 'null' : typeof answer}, so changes are refused. Return true or false.`,
      );
    }
    return answer !== false;
  };

  @Controller({ path, version: VERSION_NEUTRAL })
  @UseGuards(...[guard].flat())
  @SetMetadata('swagger/apiExcludeController', [true])
  class KanthorQDashboardController {
    private readonly dashboard: Dashboard;

    constructor(
      @Inject(getKanthorQToken(instance)) q: KanthorQ,
      @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
    ) {
      this.dashboard = new Dashboard(q, { label: instance, logger });
    }

    @Get(['', ':operation'])
    read(@Req() request: PlatformRequest, @Res() response: unknown): Promise<void> {
      return this.respond(request, response);
    }

    @Post(':operation')
    change(@Req() request: PlatformRequest, @Res() response: unknown): Promise<void> {
      return this.respond(request, response);
    }

    private async respond(request: PlatformRequest, response: unknown): Promise<void> {
      const { status, headers, body } = await this.dashboard.handle({
        method: request.method,
        url: request.url,
        headers: request.headers,
        operation: request.params.operation ?? '',
        readOnly: await isReadOnly(request),
      });
      const { httpAdapter } = this.host;
      for (const [name, value] of Object.entries(headers)) httpAdapter.setHeader(response, name, value);
      httpAdapter.reply(response, body, status);
    }
  }

  for (const decorate of decorators) decorate(KanthorQDashboardController);
  return KanthorQDashboardController;
}
