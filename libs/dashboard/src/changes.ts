import type { Consumer, KanthorQ, Tasks } from '../../core/src/index.js';
import type { Parameters } from './parameters.js';
import type { Changes } from './protocol.js';

export function createChanges(q: KanthorQ): {
  [Name in keyof Changes]: (parameters: Parameters) => Promise<Changes[Name]>;
} {
  const tasks = (parameters: Parameters): Tasks => q.tasks(parameters.required('consumer'));
  const consumer = (parameters: Parameters): Consumer => q.consumer(parameters.required('consumer'));
  return {
    'resume-tasks': (parameters) => tasks(parameters).resume(parameters.all('id')),
    'retry-tasks': (parameters) => tasks(parameters).retryNow(parameters.all('id')),
    'cancel-tasks': (parameters) => tasks(parameters).cancel(parameters.all('id')),
    'skip-tasks': (parameters) => tasks(parameters).skip(parameters.all('id')),
    'resume-discarded': (parameters) => tasks(parameters).resumeDiscarded(),
    pause: (parameters) => consumer(parameters).pause(),
    resume: (parameters) => consumer(parameters).resume(),
    replay: (parameters) => {
      const from = parameters.required('from');
      return consumer(parameters).replay({ from: from === 'beginning' ? from : new Date(Number(from)) });
    },
  };
}
