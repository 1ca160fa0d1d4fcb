import { PassThrough } from 'node:stream';
import type { ConnectOptions } from 'nestjs-kanthorq/core';
import { onTestFinished } from 'vitest';
import { databaseUrl, setUp } from '../../../test/support/harness.js';
import { run } from '../src/program.js';

export interface Given {
  /** Without it, standard input stays open. */
  input?: string | Buffer;
  /** Whether standard input is a terminal. */
  terminal?: boolean;
  env?: Record<string, string | undefined>;
}

/** Starts the command line in this process. A string is split at its spaces. */
export function start(
  args: string | string[],
  { input, terminal, env = { KANTHORQ_POSTGRES_URI: databaseUrl } }: Given = {},
) {
  const stdin = Object.assign(new PassThrough(), { isTTY: terminal });
  if (input !== undefined) stdin.end(input);
  const output = { out: '', err: '' };
  const stdout = new PassThrough().setEncoding('utf8').on('data', (text) => (output.out += text));
  const stderr = new PassThrough().setEncoding('utf8').on('data', (text) => (output.err += text));
  const interruption = new AbortController();
  const io = { stdin, stdout, stderr, env, signal: interruption.signal };
  const ended = run(typeof args === 'string' ? args.split(' ') : args, io).then((code) => ({
    code,
    ...output,
  }));
  const interrupt = () => (interruption.abort(), ended);
  onTestFinished(async () => {
    await interrupt();
  });
  return { output, stdin, ended, interrupt };
}

/** An engine in a sandbox, and the command line on the same schema. */
export async function setUpCli(overrides: Partial<ConnectOptions> = {}) {
  const parts = await setUp(overrides);
  const env = { KANTHORQ_POSTGRES_URI: databaseUrl, KANTHORQ_SCHEMA: parts.box.schema };
  const begin = (args: string | string[], given?: Given) => start(args, { env, ...given });
  return {
    ...parts,
    env,
    begin,
    cli: (args: string | string[], given?: Given) => begin(args, given).ended,
    json: async (args: string) => JSON.parse((await begin(`${args} --json`).ended).out),
    /** The events of a stream, oldest first. */
    async stored(stream = parts.q.stream()) {
      const { events } = await stream.listEvents({ limit: 1000 });
      return Promise.all(events.toReversed().map(async ({ id }) => (await stream.getEvent(id))!));
    },
  };
}
