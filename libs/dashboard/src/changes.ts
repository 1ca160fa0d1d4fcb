import type { Consumer, KanthorQ, ScheduleHandle, Tasks } from '../../core/src/index.js';
import type { Parameters } from './parameters.js';
import type { Changes } from './protocol.js';

export function createChanges(q: KanthorQ): {
  [Name in keyof Changes]: (parameters: Parameters) => Promise<Changes[Name]>;
} {
  const tasks = (parameters: Parameters): Tasks => q.tasks(parameters.required('consumer'));
  const consumer = (parameters: Parameters): Consumer => q.consumer(parameters.required('consumer'));
  const schedule = (parameters: Parameters): ScheduleHandle => q.schedule(parameters.required('name'));
  return {
    'resume-tasks': (parameters) => tasks(parameters).resume(parameters.all('id')),
    'run-tasks': (parameters) => tasks(parameters).runNow(parameters.all('id')),
    'dismiss-tasks': (parameters) => tasks(parameters).dismiss(parameters.all('id')),
    'cancel-tasks': (parameters) => tasks(parameters).cancel(parameters.all('id')),
    'skip-tasks': (parameters) => tasks(parameters).skip(parameters.all('id')),
    'retry-all': (parameters) => tasks(parameters).retryAll(parameters.taskFilter()),
    'cancel-all': (parameters) => tasks(parameters).cancelAll(parameters.taskFilter()),
    'dismiss-all': (parameters) => tasks(parameters).dismissAll(parameters.taskFilter()),
    pause: (parameters) => consumer(parameters).pause({ duration: parameters.number('duration') }),
    resume: (parameters) => consumer(parameters).resume(),
    replay: (parameters) => consumer(parameters).replay({ from: startPoint(parameters) }),
    'skip-message': (parameters) => {
      const { store, aggregatedStream: name } = parameters.projection();
      // The message is named, so that a second click cannot skip the one after it.
      const expected = { messageId: parameters.required('messageId') };
      const partition = parameters.number('partition');
      return partition === undefined
        ? q.aggregatedStream({ store, name }).skip(expected)
        : q.subscription(parameters.projection()).skip(partition, expected);
    },
    'reset-projection': (parameters) =>
      q.subscription(parameters.projection()).reset({ start: startPoint(parameters) }),
    'delete-projection': (parameters) => q.subscription(parameters.projection()).delete(),
    'trigger-schedule': (parameters) => schedule(parameters).trigger(),
    'pause-schedule': (parameters) => schedule(parameters).pause(),
    'resume-schedule': (parameters) => schedule(parameters).resume(),
    'delete-schedule': (parameters) => schedule(parameters).delete(),
  };
}

function startPoint(parameters: Parameters): 'beginning' | Date {
  const from = parameters.required('from');
  return from === 'beginning' ? from : new Date(Number(from));
}
