import fs from 'node:fs/promises';
import path from 'node:path';
import { startServers } from './harness/servers.js';
import { type Options, parseOptions, USAGE } from './options.js';
import { drawChart } from './report/chart.js';
import { describeEnvironment, summarize } from './report/environment.js';
import { Progress } from './report/progress.js';
import type { Results } from './report/results.js';
import { formatScenario, formatTargets } from './report/table.js';
import { judge } from './report/targets.js';
import { countRuns, planRows, runScenario } from './run-scenario.js';
import { sum } from './statistics.js';

async function save(results: Results, { out, scenarios }: Options): Promise<void> {
  await fs.writeFile(path.join(out, 'results.json'), `${JSON.stringify(results, null, 2)}\n`);
  await fs.writeFile(path.join(out, 'chart.svg'), drawChart(scenarios, results));
}

async function run(options: Options): Promise<Results> {
  const { scenarios, quick, profile, runs, tuning } = options;
  await fs.mkdir(options.out, { recursive: true });
  const wantsRedis = scenarios
    .flatMap((scenario) => planRows(scenario, options))
    .some((row) => row.contender === 'bullmq-redis');
  const servers = await startServers(wantsRedis);
  try {
    if (wantsRedis && !servers.redis) {
      console.error(
        'Skipping BullMQ on Redis: redis-server is not on the PATH. On Debian, "apt install redis-server".',
      );
      options = { ...options, contenders: options.contenders.filter((name) => name !== 'bullmq-redis') };
    }
    const results: Results = {
      startedAt: new Date().toISOString(),
      environment: await describeEnvironment(servers),
      options: { quick, profile, runs, tuning },
      scenarios: scenarios.map(({ name, title, method, columns }) => ({ name, title, method, columns })),
      rows: [],
      targets: [],
    };
    console.error(summarize(results.environment));
    const progress = new Progress(
      sum(scenarios.map((each) => planRows(each, options).length * countRuns(each, options))),
    );
    for (const scenario of scenarios) {
      results.rows.push(...(await runScenario(scenario, options, servers, progress)));
      results.targets = judge(results.rows);
      // After every scenario, so that an interrupted run keeps what it had.
      await save(results, options);
    }
    return results;
  } finally {
    await servers.stop();
  }
}

async function main(): Promise<number> {
  let options: Options | undefined;
  try {
    options = parseOptions(process.argv.slice(2));
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    return 2;
  }
  if (!options) {
    console.log(USAGE);
    return 0;
  }

  const results = await run(options);
  for (const scenario of options.scenarios) console.log(`\n${formatScenario(scenario, results.rows)}`);
  console.log(`\n${formatTargets(results.targets)}\n`);
  if (options.quick || options.profile || options.runs < 3) {
    console.log('These verdicts are only a hint: they need full sizes, three runs and no profiler.');
  }
  console.log(`Wrote results.json and chart.svg to ${options.out}`);
  // A missed target is a result. A lost event or a crash is a failure.
  return results.rows.some((row) => row.error) ? 1 : 0;
}

// Exiting, rather than dying of the signal, is what stops Redis.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));
process.exitCode = await main();
