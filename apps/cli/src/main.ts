#!/usr/bin/env node
import { run } from './program.js';

const interruption = new AbortController();
// Once, so that a second signal ends the process at once.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => interruption.abort());

const { stdin, stdout, stderr, env } = process;
process.exitCode = await run(process.argv.slice(2), {
  stdin,
  stdout,
  stderr,
  env,
  signal: interruption.signal,
});
