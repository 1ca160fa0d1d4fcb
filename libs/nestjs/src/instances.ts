import { Inject, Injectable } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { KanthorQError } from '../../core/src/index.js';
import { anObject, check, quote } from '../../core/src/internal.js';
import { Instance } from './instance.js';
import { checkModuleOptions, type KanthorQModuleOptions } from './module-options.js';
import { KANTHORQ_OVERRIDES, type KanthorQOverrides } from './overrides.js';
import { DEFAULT_INSTANCE } from './tokens.js';

/** Every instance of one app. */
@Injectable()
export class Instances {
  private readonly byName = new Map<string, Instance>();
  private closed = false;

  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(KANTHORQ_OVERRIDES) private readonly overrides: KanthorQOverrides,
  ) {}

  get all(): Instance[] {
    return [...this.byName.values()];
  }

  async add(owner: string, name: string, given: KanthorQModuleOptions): Promise<Instance> {
    check(`The options of ${owner}`, given, { ...anObject, secret: true });
    const options = (await this.overrides.options?.(given, name)) ?? given;
    checkModuleOptions(owner, options);
    if ((options.instance ?? name) !== name) {
      throw new KanthorQError(
        'INVALID_OPTION',
        `Give "instance" to ${owner} itself, not from its factory: injection tokens are made before that runs.`,
      );
    }
    if (this.byName.has(name)) {
      throw new KanthorQError(
        'DUPLICATE_INSTANCE',
        `KanthorQModule.forRoot is imported twice for the instance ${quote(name)}. It is global, so import it once, or give each an "instance" name.`,
      );
    }
    const instance = new Instance(name, options, this.modules, this.overrides);
    this.byName.set(name, instance);
    if (this.closed) await instance.close();
    return instance;
  }

  /** `owner` names the one who asks, in the error. */
  get(owner: string, name: string = DEFAULT_INSTANCE): Instance {
    const instance = this.byName.get(name);
    if (!instance) throw instanceNotFound(owner, name);
    return instance;
  }

  /** Runs a step of the boot. Nest calls no shutdown hook if it fails, so the connections are closed here. */
  async booting<Result>(step: () => Result | Promise<Result>): Promise<Result> {
    try {
      return await step();
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all(this.all.map((instance) => instance.close()));
  }
}

export function instanceNotFound(owner: string, name: string): KanthorQError {
  const options = name === DEFAULT_INSTANCE ? '' : `{ instance: ${quote(name)} }`;
  return new KanthorQError(
    'INSTANCE_NOT_FOUND',
    `${owner} uses the instance ${quote(name)}, which the app does not have. Import KanthorQModule.forRoot(${options}), or name another "instance".`,
  );
}
