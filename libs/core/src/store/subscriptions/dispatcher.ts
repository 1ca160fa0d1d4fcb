import { metadataOf } from '../../log/stored-event.js';
import { isPromiseLike } from '../../support/async.js';
import { detached } from '../../support/detached.js';
import { messageOf, quote } from '../../support/text.js';
import type { StoreRef } from '../messages/store-ref.js';
import type { EntryRow, MessageRow } from '../messages/stored-message.js';
import type { Declaration } from './declaration.js';
import { type Failure, FailurePolicy } from './failure-policy.js';
import type { MessageHandlerRegister } from './handler-register.js';
import { Handover } from './handover.js';
import type { SubscriptionSettings } from './options.js';
import type { PartitionClaim } from './partition-claim.js';
import { type Handled, type Route, Router } from './router.js';
import { handleRun, type RunPorts, type Setback } from './shared-transaction.js';
import { DeliveredMessage, type Holder } from './subscription-message.js';

const ROLLED_BACK = 'The transaction that acknowledged this message rolled back.';
/** PostgreSQL takes a second to find a deadlock, and runs that have met in one would soon meet again. */
const UNSHARED_AFTER_DEADLOCK = 60_000;

/** Runs a subscription's handlers on the messages of a claimed partition, one at a time. */
export class Dispatcher<M> {
  /** How many messages it has ever given to a handler, leaving out the retries of one that is hopeless. */
  started = 0;
  private readonly router: Router<M>;
  private readonly policy: FailurePolicy<M>;
  /** Until then, by `performance.now()`, a run has one message. */
  private unsharedUntil = 0;

  constructor(
    private readonly store: StoreRef<M>,
    private readonly settings: SubscriptionSettings<M>,
    handlers: MessageHandlerRegister<M>,
    private readonly declaration: Declaration<M>,
  ) {
    this.router = new Router(store, handlers);
    this.policy = new FailurePolicy(settings, store.engine.logger);
  }

  /** Handles one batch below the position `head`, or as much of it as `goOn` allows. It throws only if the database fails. */
  async handleBatch(
    claim: PartitionClaim,
    head: number,
    goOn: () => boolean,
    readAhead = false,
  ): Promise<Failure | undefined> {
    const { batchSize, concurrency } = this.settings;
    // An outage may have left the last batch unstored.
    await claim.confirm();
    await claim.flush();
    const first = claim.next;
    if (first >= head) return undefined;
    const bytes = this.store.engine.settings.limits.pullBytes / concurrency;
    const page = await claim.fetch(Math.min(batchSize, head - first), bytes, readAhead ? head : 0);
    const handover = new Handover(this.declaration);
    const runs = this.runPorts(claim, handover, goOn);
    let setback: Setback | undefined;
    for (let row = page[0]; row; row = page[claim.next - first]) {
      const checking = claim.ensureHeld();
      if (checking) await checking;
      if (claim.ended || !goOn()) break;
      if (row.id === null) {
        claim.pass(row.place);
        continue;
      }
      const routing = this.router.route(row);
      const route = routing instanceof Promise ? await routing : routing;
      if (setback && row.place > setback.place) setback = undefined;
      const fault = setback?.place === row.place ? setback.fault : undefined;
      // A message that has failed before goes alone. So do those of a run that failed through nobody's fault.
      if (runs && route.kind === 'handled' && claim.failures === 0 && !fault && (!setback || setback.fault)) {
        const rows = page.slice(row.place - first, setback && setback.place - first);
        setback = (await this.run(claim, rows, runs)) ?? setback;
        continue;
      }
      const failure = await (route.kind === 'handled'
        ? this.deliver(claim, row, route, fault)
        : this.leaveOrPass(claim, row, route, handover));
      if (failure) return failure;
    }
    await claim.flush();
    return undefined;
  }

  private async run(claim: PartitionClaim, rows: EntryRow[], ports: RunPorts): Promise<Setback | undefined> {
    const sharing = (): boolean => performance.now() >= this.unsharedUntil;
    const setback = await handleRun(claim, sharing() ? rows : rows.slice(0, 1), ports);
    if (setback?.deadlocked && sharing()) {
      this.unsharedUntil = performance.now() + UNSHARED_AFTER_DEADLOCK;
      this.store.engine.logger.warn(
        `Messages of ${quote(this.settings.name)} that shared a transaction met a deadlock, so each gets its own for a minute. ` +
          `If its partitions update the same rows, give it one partition, or ackStrategy: 'single'.`,
      );
    }
    return setback;
  }

  /** `fault` is set if the handler has just failed, in a run. */
  private async deliver(
    claim: PartitionClaim,
    row: MessageRow,
    route: Handled<M>,
    fault: Setback['fault'],
  ): Promise<Failure | undefined> {
    let end = fault;
    if (!end) {
      const message = new DeliveredMessage(claim, row.place, route.stored);
      try {
        const result = detached(() => this.call(claim, row, route, message));
        if (isPromiseLike(result)) await result;
      } catch (thrown) {
        end = { thrown };
      }
      if (claim.acked && (await claim.confirm()).undone) end ??= { thrown: new Error(ROLLED_BACK) };
      DeliveredMessage.finish(message);
    }
    if (claim.ended) return undefined;
    if (end && claim.next <= row.place) return this.policy.fail(claim, row, route.stored, end.thrown);
    if (end) this.policy.log('warn', row, `failed after it was acked: ${messageOf(end.thrown)}`);
    claim.pass(row.place);
    if (this.settings.ackStrategy === 'single') await claim.flush();
    return undefined;
  }

  private async leaveOrPass(
    claim: PartitionClaim,
    row: MessageRow,
    route: Exclude<Route<M>, Handled<M>>,
    handover: Handover<M>,
  ): Promise<Failure | undefined> {
    const { policy, declaration } = this;
    if (route.kind === 'unreadable') {
      if (!(await handover.mightRead(row, this.router.declares(row.subject), claim.declinedBy)))
        return policy.fail(claim, row, undefined, route.thrown);
      await policy.leave(
        claim,
        row,
        declaration.id,
        `This instance cannot read it (${messageOf(route.thrown)})`,
      );
      return undefined;
    }
    const verdict = await handover.judge(row, route);
    if (verdict.action === 'pass') claim.pass(row.place);
    else if (verdict.action === 'skip') await policy.skip(claim, row, verdict.reason);
    else await policy.leave(claim, row, declaration.id, verdict.reason);
    return undefined;
  }

  private runPorts(claim: PartitionClaim, handover: Handover<M>, goOn: () => boolean): RunPorts | undefined {
    const open = this.settings.projection?.openShared;
    if (!open || this.settings.ackStrategy !== 'batched') return undefined;
    const prepare: RunPorts['prepare'] = async (row) => {
      const route = await this.router.route(row);
      if (route.kind === 'unreadable') return 'stop';
      if (route.kind === 'unhandled')
        return (await handover.judge(row, route)).action === 'pass' ? 'pass' : 'stop';
      return async (holder: Holder) => {
        const message = new DeliveredMessage(holder, row.place, route.stored);
        try {
          await this.call(claim, row, route, message);
        } finally {
          DeliveredMessage.finish(message);
        }
      };
    };
    return { open, ambient: this.store.engine.settings.transaction, goOn, prepare };
  }

  private call(
    claim: PartitionClaim,
    row: MessageRow,
    { handler }: Handled<M>,
    message: DeliveredMessage<M>,
  ): unknown {
    const { engine, stream } = this.store;
    const { middleware, name } = this.settings;
    const from = (index: number): unknown => {
      const wrap = middleware[index];
      return wrap ? wrap(message, async () => from(index + 1)) : handler(message);
    };
    if (!claim.hopeless) this.started++;
    const event = { id: row.id, subject: row.subject, metadata: metadataOf(row) };
    return engine.telemetry.process({ stream: stream.name, group: name, events: [event] }, () => from(0));
  }
}
