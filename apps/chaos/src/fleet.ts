import { type ChildProcess, fork } from 'node:child_process';
import { EventEmitter } from 'node:events';
import type { ChildSettings, Order, Report } from './protocol.js';

/** A publisher or worker. When it is killed, another process takes its place. */
export class Member extends EventEmitter {
  ready = false;
  readonly logs: { level: string; text: string }[] = [];
  /** How its processes ended, when nobody had killed them. */
  readonly deaths: string[] = [];
  /** Orders that each of its processes gets at its start. */
  private readonly standing = new Map<string, Order>();
  private child: ChildProcess;

  constructor(
    private readonly program: string,
    private readonly settings: ChildSettings,
  ) {
    super();
    this.child = this.spawn();
  }

  tell(order: Order): void {
    if (order.type !== 'freeze' && order.type !== 'stall') this.standing.set(order.type, order);
    if (this.ready) this.child.send(order, () => {});
  }

  signal(signal: 'SIGSTOP' | 'SIGCONT'): void {
    this.child.kill(signal);
  }

  kill(): void {
    this.ready = false;
    this.child.removeAllListeners('exit').removeAllListeners('message').kill('SIGKILL');
  }

  replace(): void {
    this.kill();
    this.child = this.spawn();
  }

  private spawn(): ChildProcess {
    const child = fork(this.program, [JSON.stringify(this.settings)], { execArgv: [] });
    child.on('exit', (code, signal) => {
      this.deaths.push(String(signal ?? code));
      if (this.deaths.length < 5) this.replace();
    });
    return child.on('message', (report: Report) => {
      if (report.type === 'log') this.logs.push(report);
      if (report.type === 'ready') {
        this.ready = true;
        for (const order of this.standing.values()) this.tell(order);
      }
      this.emit(report.type);
    });
  }
}
