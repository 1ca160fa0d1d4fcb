import { existsSync } from 'node:fs';
import fs from 'node:fs/promises';
import path from 'node:path';
import { CONTENDERS } from './contenders/index.js';
import { RELEASE_CHILD } from './harness/remote.js';
import { startServers } from './harness/servers.js';
import { type Options, parseOptions, USAGE } from './options.js';
import { drawChart } from './report/chart.js';
import { describeEnvironment, summarize } from './report/environment.js';
import { updatePage } from './report/page.js';
import { Progress } from './report/progress.js';
import { addRows, continueResults, readResults, type Results } from './report/results.js';
import { formatReport, formatScenario } from './report/table.js';
import { countRuns, planRows, runScenario } from './run-scenario.js';
import { sum } from './statistics.js';

async function save(results: Results, { out }: Options): Promise<void> {
  await fs.writeFile(path.join(out, 'results.json'), `${JSON.stringify(results, null, 2)}\n`);
  await fs.writeFile(path.join(out, 'report.md'), formatReport(results));
  await fs.writeFile(path.join(out, 'chart.svg'), drawChart(results));
}

async function run(options: Options, results: Results): Promise<Results> {
  const { scenarios, addedRoundTrip } = options;
  await fs.mkdir(options.out, { recursive: true });
  const wantsRedis = scenarios
    .flatMap((scenario) => planRows(scenario, options))
    .some((row) => row.contender === 'bullmq-redis');
  const servers = await startServers(wantsRedis, addedRoundTrip);
  try {
    if (wantsRedis && !servers.redis) {
      console.error(
        'Skipping BullMQ on Redis: redis-server is not on the PATH. On Debian, "apt install redis-server".',
      );
      options = { ...options, contenders: options.contenders.filter((name) => name !== 'bullmq-redis') };
    }
    if (!existsSync(RELEASE_CHILD)) {
      console.error(
        'Skipping the first release: it is built from git history. In a shallow clone, "git fetch --unshallow".',
      );
      options = {
        ...options,
        contenders: options.contenders.filter((name) => CONTENDERS[name].kind !== 'release'),
      };
    }
    const environment = await describeEnvironment(servers);
    results.environments[options.startedAt] = environment;
    console.error(summarize(environment));
    const progress = new Progress(
      sum(scenarios.map((each) => planRows(each, options).length * countRuns(each, options))),
    );
    for (const scenario of scenarios) {
      results = addRows(results, await runScenario(scenario, options, servers, progress));
      // After every scenario, so that an interrupted run keeps what it had.
      await save(results, options);
    }
    return results;
  } finally {
    await servers.stop();
  }
}

function updateDocs({ out }: Options): void {
  const results = readResults(out);
  if (!results) throw new Error(`${out} has no results.json. Run the benchmark first.`);
  const kept = updatePage(results);
  console.log(
    `Updated docs/benchmark.md. Not measured, and left as they were: ${kept.join(', ') || 'none'}.`,
  );
}

async function main(): Promise<number> {
  let options: Options | undefined;
  let earlier: Results;
  try {
    options = parseOptions(process.argv.slice(2));
    if (!options) console.log(USAGE);
    else if (options.updateDocs) updateDocs(options);
    if (!options || options.updateDocs) return 0;
    const { quick, profile, tuning } = options;
    earlier = continueResults(options.out, { quick, profile, tuning });
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    return 2;
  }

  const results = await run(options, earlier);
  for (const scenario of options.scenarios) console.log(`\n${formatScenario(scenario, results) ?? ''}`);
  console.log(`\nWrote results.json, report.md and chart.svg to ${options.out}`);
  return results.rows.some((row) => row.error && row.startedAt === options.startedAt) ? 1 : 0;
}

// Exiting, rather than dying of the signal, is what stops Redis.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));
process.exitCode = await main();
