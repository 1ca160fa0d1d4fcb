import { Inject, Injectable } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { deferred, type Deferred } from '../../../core/src/internal.js';

// A fixed key, because the ESM and CommonJS builds may share a process.
const BOOT = Symbol.for('nestjs-kanthorq.boot');

/** How far the app has booted. The transport asks, because a hybrid app starts its servers before its hooks. */
@Injectable()
export class Boot {
  /** At the app's first `onModuleInit`. */
  readonly begun: Deferred<void> = deferred();
  /** At its last `onApplicationBootstrap`. */
  readonly ended: Deferred<void> = deferred();
  underWay = false;
  over = false;
  /** Set at the app's first `onModuleDestroy`, which a signal may bring before the boot is over. */
  stopping = false;
  private readonly knowsServers: boolean;

  constructor(@Inject(ModulesContainer) modules: ModulesContainer) {
    // Early versions of Nest 11 don't announce their servers.
    const servers = modules.getRpcTargetRegistry?.<object>();
    servers?.subscribe((server) => this.mark(server));
    this.knowsServers = servers !== undefined;
  }

  /** False for a server that is known to be another app's. */
  mayOwn(server: object): boolean {
    return !this.knowsServers || bootOf(server) === this;
  }

  /** Lets `bootOf` find this boot from a KanthorQ or a server of the app. */
  mark<Part extends object>(part: Part): Part {
    return Object.defineProperty(part, BOOT, { value: this, configurable: true });
  }

  begin(): void {
    this.underWay = true;
    this.begun.resolve();
  }

  end(): void {
    this.over = true;
    this.ended.resolve();
  }
}

export function bootOf(part: object): Boot | undefined {
  return (part as Record<symbol, Boot | undefined>)[BOOT];
}
