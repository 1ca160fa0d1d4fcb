// Follows the README, the tutorial and the recipes that need processes, in apps from the real `nest new`.
import { checkPrimeSync } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { KanthorQ } from 'nestjs-kanthorq/core';
import { afterAll, describe, expect, it, onTestFinished } from 'vitest';
import { blocksOf, blocksUnder, readPage } from '../docs/page.js';
import { reader } from './reader.js';

const home = fs.mkdtempSync(path.join(os.tmpdir(), 'kanthorq-reader-'));
afterAll(() => fs.rmSync(home, { recursive: true, force: true }));

const readmeApp = blocksOf(readPage('README.md')).filter(({ heading }) => heading === 'A whole app');

function installLine(nest: number) {
  const { code } = blocksUnder('README.md', 'Install', 'sh')[0]!;
  return new RegExp(`^(npm install .*?) +# Nest ${nest}$`, 'm').exec(code)![1]!;
}

/** Installs the CLI that a page's `npx` would ask to install, in a new folder. */
async function readerWithCli(nest: number) {
  const user = await reader(home);
  await user.run(`mkdir nest${nest}\ncd nest${nest}\nnpm install --prefix . @nestjs/cli@${nest}`);
  return user;
}

// Each test goes on in the app of the one before, to spare an install.
describe('on Nest 12', { timeout: 600_000 }, () => {
  const shop = path.join(home, 'nest12/shop');

  it('the tutorial works from an empty folder', async () => {
    await (await readerWithCli(12)).follow(blocksOf(readPage('docs/tutorial.md')));
  });

  it("the README's app runs as pasted", async () => {
    expect(readPage('docs/tutorial.md').text).toContain(`\n${installLine(12)}\n`);
    await (await reader(shop)).follow(readmeApp);
  });

  it('a script and the REPL only publish, and a worker computes in a thread', async () => {
    const { url, follow, run, type, see } = await reader(shop);
    await follow(blocksOf(readPage('docs/recipes.md')).filter(({ name }) => name));
    await run(`export DATABASE_URL=${url}\nnpm run build`);

    await run('node dist/seed.js');
    const repl = type(`(echo 'debug()'; sleep 600) | node dist/repl.js`);
    await see('◻ Primes');
    await repl.stop('SIGTERM');
    const q = await KanthorQ.connect({ connection: url });
    onTestFinished(() => q.close());
    expect(await q.consumers()).toEqual([]);

    const worker = type('node dist/worker.js');
    const results = async () => (await q.tasks('primes_find').list()).map(({ result }) => result);
    await expect.poll(results, { timeout: 60_000 }).toEqual([expect.any(String)]);
    expect(checkPrimeSync(BigInt((await results())[0] as string))).toBe(true);
    await worker.stop('SIGTERM');
    expect(await q.consumers()).toMatchObject([{ name: 'primes_find', subscribers: 0 }]);
  });
});

describe('on Nest 11', { timeout: 600_000 }, () => {
  it("the README's app runs as pasted, and the scaffold's jest loads what was installed", async () => {
    const { run, follow, see } = await readerWithCli(11);
    await run('npx @nestjs/cli@11 new shop --package-manager npm --skip-install\ncd shop');
    await run(installLine(11));
    await follow(readmeApp);

    const imports = "import '@nestjs/typeorm'; import 'nestjs-kanthorq'; import 'nestjs-kanthorq/testing';";
    fs.appendFileSync(path.join(home, 'nest11/shop/src/app.controller.spec.ts'), imports);
    await run('npm test');
    await see('Tests: 1 passed');
  });
});
