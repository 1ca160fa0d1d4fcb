import type { Counter, Histogram, Meter, ObservableGauge, ObservableResult } from '@opentelemetry/api';
import { describeConsumers } from '../../queue/consumers/consumer-info.js';
import type { Engine } from '../../runtime/engine.js';
import type { TaskCompleted } from '../../runtime/hooks.js';
import { describeSubscriptions } from '../../store/subscriptions/subscription-stats.js';

// The buckets that the messaging conventions advise.
const SECONDS = {
  unit: 's',
  advice: {
    explicitBucketBoundaries: [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10],
  },
};

export function messagingAttributes(stream: string, group?: string): Record<string, string> {
  return {
    'messaging.system': 'kanthorq',
    'messaging.destination.name': stream,
    ...(group !== undefined && { 'messaging.consumer.group.name': group }),
  };
}

/** One engine's instruments on one meter. */
export class Metrics {
  readonly sent: Counter;
  readonly sendDuration: Histogram;
  readonly consumed: Counter;
  readonly processDuration: Histogram;
  private readonly lag: ObservableGauge;
  private readonly unhook: (() => void)[];

  constructor(
    meter: Meter,
    private readonly engine: Engine,
  ) {
    const counter = (name: string, unit: string, description: string): Counter =>
      meter.createCounter(name, { unit, description });
    this.sent = counter('messaging.client.sent.messages', '{message}', 'Events given to send.');
    this.consumed = counter('messaging.client.consumed.messages', '{message}', 'Events given to handlers.');
    this.sendDuration = meter.createHistogram('messaging.client.operation.duration', SECONDS);
    this.processDuration = meter.createHistogram('messaging.process.duration', SECONDS);
    this.lag = meter.createObservableGauge('kanthorq.lag', {
      unit: '{message}',
      description: 'Events that a consumer or subscription has yet to pass.',
    });
    this.lag.addCallback(this.observeLag);
    this.unhook = (['retried', 'discarded'] as const).map((name) => {
      const tasks = counter(`kanthorq.tasks.${name}`, '{task}', `Tasks that failed and were ${name}.`);
      return engine.hooks.on(name, ({ stream, consumer }: TaskCompleted) =>
        tasks.add(1, messagingAttributes(stream, consumer)),
      );
    });
  }

  close(): void {
    this.lag.removeCallback(this.observeLag);
    for (const unhook of this.unhook) unhook();
  }

  /** Only of what runs in this process, so that one that only publishes asks nothing. */
  private readonly observeLag = async (result: ObservableResult): Promise<void> => {
    const { engine } = this;
    const running = (kind: string): string[] =>
      [...engine.runners].filter((runner) => runner.kind === kind).map(({ name }) => name);
    const [consumers, subscriptions] = [running('consumer'), running('subscription')];
    for (const { name, stream, lag } of consumers.length > 0 ? await describeConsumers(engine) : []) {
      if (consumers.includes(name)) result.observe(lag, messagingAttributes(stream, name));
    }
    for (const { name, store, aggregatedStream, lag } of subscriptions.length > 0
      ? await describeSubscriptions(engine)
      : []) {
      const attributes = {
        ...messagingAttributes(store, name),
        'kanthorq.aggregated_stream': aggregatedStream,
      };
      if (subscriptions.includes(name)) result.observe(lag, attributes);
    }
  };
}
