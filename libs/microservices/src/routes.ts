import type { MessageHandler } from '@nestjs/microservices';
import { checkOptions, quote, SubjectFilter } from '../../core/src/internal.js';
import { PATTERN_RULES, type PatternOptions, pick } from './options.js';
import { type Pattern, patternToFilter } from './pattern.js';

export interface Registration {
  pattern: Pattern;
  handler: MessageHandler;
}

export interface EventRoute {
  handlers: MessageHandler[];
  options: PatternOptions;
}

/** A server's handlers, by the filters of their patterns. */
export class Routes {
  readonly events = new Map<string, EventRoute>();
  /** As in Nest, the last handler of a pattern replaces the others. */
  readonly requests = new Map<string, MessageHandler>();
  private readonly wildcards: [SubjectFilter, MessageHandler][];

  constructor(registrations: readonly Registration[]) {
    for (const { pattern, handler } of registrations) {
      const filter = patternToFilter(pattern);
      if (!handler.isEventHandler) {
        this.requests.set(filter, handler);
        continue;
      }
      const options = (handler.extras?.kanthorq ?? {}) as PatternOptions;
      checkOptions(`"kanthorq" in @EventPattern(${quote(pattern)})`, options, PATTERN_RULES);
      const route = this.events.get(filter);
      this.events.set(filter, {
        handlers: [...(route?.handlers ?? []), handler],
        options: { ...route?.options, ...pick(options, PATTERN_RULES) },
      });
    }
    this.wildcards = [...this.requests]
      .filter(([filter]) => /[*>]/.test(filter))
      .toSorted(([a], [b]) => (breadth(a) < breadth(b) ? -1 : 1))
      .map(([filter, handler]) => [new SubjectFilter(filter), handler]);
  }

  /** The handler with the narrowest pattern that matches. */
  requestHandler(subject: string): MessageHandler | undefined {
    return this.requests.get(subject) ?? this.wildcards.find(([filter]) => filter.matches(subject))?.[1];
  }
}

/** Sorts filters token by token: a word before `*`, and `*` before `>`. */
function breadth(filter: string): string {
  return filter
    .split('.')
    .map((token) => ['*', '>'].indexOf(token) + 1)
    .join('');
}
