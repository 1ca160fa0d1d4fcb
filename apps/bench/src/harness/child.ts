// The entry point of every measured process: it takes one role, and serves the parent's calls to it.
import type { Setup } from '../contenders/contender.js';
import { loadContender } from '../contenders/index.js';
import { PublisherRole } from './publisher-role.js';
import type { Call, Reply } from './remote.js';
import { WorkerRole } from './worker-role.js';

const setup = JSON.parse(process.argv[3]!) as Setup;
const Role = process.argv[2] === 'worker' ? WorkerRole : PublisherRole;
const role = loadContender(setup).then((contender) => new Role(contender, setup));

async function answer({ id, method, args }: Call): Promise<Reply> {
  try {
    const target = await role;
    return { id, result: await Reflect.apply(Reflect.get(target, method), target, args) };
  } catch (error) {
    return { id, error: error instanceof Error ? (error.stack ?? error.message) : String(error) };
  }
}

process.on('message', (call: Call) => void answer(call).then((reply) => process.send!(reply)));
process.on('disconnect', () => process.exit());
