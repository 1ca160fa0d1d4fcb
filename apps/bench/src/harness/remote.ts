import { type ChildProcess, fork } from 'node:child_process';
import type { Setup } from '../contenders/contender.js';
import { CONTENDERS } from '../contenders/index.js';

const CHILD: URL = new URL('child.js', import.meta.url);
/** Its copy in the package where `nestjs-kanthorq` is the first release. launch.mjs makes that from git history. */
export const RELEASE_CHILD: URL = new URL(
  '../../../../release/apps/bench/src/harness/child.js',
  import.meta.url,
);

export interface Call {
  id: number;
  method: string;
  args: unknown[];
}

export interface Reply {
  id: number;
  result?: unknown;
  error?: string;
}

type Method<R, K extends keyof R> = R[K] extends (...args: infer A) => infer T ? (...args: A) => T : never;

/** A role running in a fresh process, on the same Node as this one. */
export class Remote<R> {
  private readonly child: ChildProcess;
  private readonly exited: Promise<Reply>;
  private readonly waiting: Map<number, (reply: Reply) => void> = new Map();
  private nextId: number = 0;

  constructor(role: 'publisher' | 'worker', setup: Setup, execArgv: string[]) {
    const script = CONTENDERS[setup.contender].kind === 'release' ? RELEASE_CHILD : CHILD;
    this.child = fork(script, [role, JSON.stringify(setup)], {
      execArgv,
      serialization: 'advanced',
    });
    this.child.on('message', (reply: Reply) => {
      this.waiting.get(reply.id)?.(reply);
      this.waiting.delete(reply.id);
    });
    this.exited = new Promise((resolve) => {
      this.child.on('exit', (code, signal) =>
        resolve({ id: -1, error: `The ${role} exited (${signal ?? code}).` }),
      );
      this.child.on('error', (error) => resolve({ id: -1, error: `The ${role} is gone: ${error.message}` }));
    });
  }

  async call<K extends keyof R & string>(
    method: K,
    ...args: Parameters<Method<R, K>>
  ): Promise<Awaited<ReturnType<Method<R, K>>>> {
    const id = this.nextId++;
    const replied = new Promise<Reply>((resolve) => this.waiting.set(id, resolve));
    this.child.send({ id, method, args } satisfies Call);
    const { result, error } = await Promise.race([replied, this.exited]);
    if (error !== undefined) throw new Error(error);
    return result as Awaited<ReturnType<Method<R, K>>>;
  }

  /** Lets the process exit by itself, which is when it writes a CPU profile. */
  async end(): Promise<void> {
    if (this.child.connected) this.child.disconnect();
    const timer = setTimeout(() => this.child.kill('SIGKILL'), 20_000);
    await this.exited;
    clearTimeout(timer);
  }
}
