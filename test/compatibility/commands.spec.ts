import { TaskState } from 'nestjs-kanthorq/core';
import { expect, test } from 'vitest';
import { openView } from '../faults/support.js';
import { collect, sandbox, stateOf } from '../support/harness.js';
import { cli, connectRelease, release } from './release.js';

test('every command and option is still there', async () => {
  const box = sandbox();
  const seen: string[] = [];
  async function compare(command: string): Promise<void> {
    const [old, current] = await Promise.all(
      (['release', 'current'] as const).map((which) => cli(which, box, `${command} --help`.trim())),
    );
    const flags = (help: string) =>
      [...help.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)/gm)].flatMap((match) => match.slice(1).filter(Boolean));
    const commands = (help: string) =>
      [...(help.split('\nCommands:\n')[1]?.split('\n\n')[0] ?? '').matchAll(/^ {2}(?!help)([\w|]+)/gm)].map(
        (match) => match[1]!,
      );
    expect(flags(current!.out), command).toEqual(expect.arrayContaining(flags(old!.out)));
    expect(commands(current!.out), command).toEqual(expect.arrayContaining(commands(old!.out)));
    seen.push(...flags(old!.out).map((flag) => `${command} ${flag}`.trim()));
    for (const name of commands(old!.out)) await compare(`${command} ${name.split('|')[0]}`);
  }
  await compare('');
  expect(seen).toEqual(expect.arrayContaining(['pub --file', 'tasks resume --all']));
});

/** A schema of the release, with a task that has completed, two that have failed, and one that waits. */
async function populated() {
  const box = sandbox();
  const q = await connectRelease(box);
  const job = (id: string) => ({ id, subject: `job.${id}`, key: id, body: { id }, metadata: { by: 'test' } });
  await collect(q, {}, ({ event }) => event.id === 'good' || Promise.reject(new release.DiscardError('No.')));
  // The release lists tasks by id, and later ones by time. As with default ids, the two orders agree here.
  for (const event of [job('bad'), job('good'), job('worse'), { ...job('zlater'), delay: 3_600_000 }]) {
    await q.publisher().send(event);
    await q.drain();
  }
  await stateOf(q, 'worse').toBe(TaskState.Discarded);
  const view = await openView(q);
  await view.store.write('order-1', { type: 'note', data: 1, id: 'message' });
  await view.subscription.runOnce();
  await q.close();
  return box;
}

/** What differs between two runs of the same commands becomes its type. */
function steady(json: string) {
  const varying = /^(at|.*At|.*Age|schema|stack|cursor|latest|version)$/;
  return JSON.parse(json || 'null', (key, value) =>
    varying.test(key) || /^\w+_0[0-9a-z]{25}$/.test(value) ? typeof value : value,
  );
}

const SCRIPT = `
  migrate status
  stats
  events list
  events list --key bad --limit 1
  events show bad
  events show nothing
  tasks list
  tasks list worker --state discarded
  tasks list worker --limit 2 --after worse
  tasks show worker bad
  tasks show nobody bad
  consumers list
  pub --subject job.new --body {"n":1.5} --id new --key k --metadata a=b
  pub --subject job..new --body 1
  events show new
  tasks resume worker bad
  tasks retry worker good
  tasks cancel worker zlater
  tasks cancel worker zlater --yes
  tasks skip worker worse --yes
  tasks resume worker --all --subject job.* --yes
  consumers pause worker
  consumers resume worker
  consumers replay worker --from beginning --yes
  consumers list
  consumers delete worker --yes
  sub --from beginning --count 1
  stats`;

test('a script gets the same exit codes, and all the JSON that it got', async () => {
  const [old, upgraded] = [await populated(), await populated()];
  expect(await cli('current', upgraded, 'migrate up')).toMatchObject({ code: 0 });
  const codes = new Set();
  for (const line of SCRIPT.trim().split(/\n\s*/)) {
    const [before, after] = await Promise.all([
      cli('release', old, `${line} --json`),
      cli('current', upgraded, `${line} --json`),
    ]);
    expect
      .soft({ code: after.code, json: steady(after.out) }, `${line}\n${after.err}`)
      .toMatchObject({ code: before.code, json: steady(before.out) });
    codes.add(before.code);
  }
  expect(codes).toEqual(new Set([0, 2, 4, 5]));
});
