/** What a wake-up is about. It is only ever a hint to look; the tables hold the truth. */
export const topics = {
  /** Events have committed. */
  events: (stream: { number: number }): string => `events:${stream.number}`,
  /** Tasks have become due, or will. */
  tasks: (consumer: { number: number }): string => `tasks:${consumer.number}`,
  /** Somebody paused, resumed, replayed or deleted the consumer, or took tasks away from their workers. */
  control: (consumer: { number: number }): string => `control:${consumer.number}`,
  /** Tasks have ended, while somebody was waiting for one. */
  ended: (consumer: { number: number }): string => `ended:${consumer.number}`,
  /** A schedule has been set or resumed. */
  schedules: 'schedules',
  /** A worker has died or left. */
  workers: 'workers',
};
