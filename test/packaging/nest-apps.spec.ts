import fs from 'node:fs';
import { describe, expect, inject, it } from 'vitest';
import { userApp, WITH_TYPINGS } from './user-app.js';

const ENTRY_POINTS = ['', '/core', '/microservices', '/testing', '/dashboard', '/terminus'].map(
  (name) => `nestjs-kanthorq${name}`,
);

function itWorks(app: ReturnType<typeof userApp>) {
  it('does the main job, with every entry point loaded, and then exits', async () => {
    await app.bin('tsc');
    expect(JSON.parse(await app.run('node', 'dist/main.js'))).toEqual({
      orders: [1],
      subscribed: [1, 1],
      transported: [1],
      sum: 3,
      health: 'ok',
      dashboard: 200,
    });
  });

  it('has valid typings', async () => {
    expect(await app.typeErrors(...WITH_TYPINGS)).toEqual([]);
  });

  it.each(['nestjs-kanthorq', 'nestjs-kanthorq/core'])('takes a SubjectMap through %s', async (module) => {
    const template = fs.readFileSync(`${app.folder}/subject-map.ts`, 'utf8');
    const source = template.replace(/declare module '.*'/, `declare module '${module}'`);
    const config = { extends: './tsconfig.json', compilerOptions: { rootDir: '.' }, include: ['typed.ts'] };
    fs.writeFileSync(`${app.folder}/typed.ts`, source);
    fs.writeFileSync(`${app.folder}/typed.json`, JSON.stringify(config));
    expect(await app.typeErrors('-p', 'typed.json')).toEqual([]);
  });

  it('exports the same names to import and require', async () => {
    const script = `
      const names = (module) => Object.keys(module).toSorted();
      Promise.all(${JSON.stringify(ENTRY_POINTS)}.map((name) => import(name).then(names))).then((imported) =>
        console.log(JSON.stringify([imported, ${JSON.stringify(ENTRY_POINTS)}.map((name) => names(require(name)))])));`;
    const [imported, required] = JSON.parse(await app.run('node', '--input-type=commonjs', '-e', script));
    expect(imported[0]).toContain('KanthorQModule');
    expect(required).toEqual(imported);
  });
}

describe('a Nest 11 CommonJS app with TypeORM 0.3, from npm pack', () => {
  const app = userApp(['nest-app', 'nest11'], inject('tarball'));

  it('has those versions', () => {
    expect(`${app.version('@nestjs/core')} ${app.version('typeorm')}`).toMatch(/^11\.\S+ 0\.3\./);
  });

  itWorks(app);

  it('is tested with jest', async () => {
    const results = JSON.parse(await app.bin('jest', '--json', '--runInBand'));
    expect(results).toMatchObject({ success: true, numPassedTests: 3 });
  });
});

describe('a Nest 12 ESM app with TypeORM 1, from a git URL', () => {
  const app = userApp(['nest-app', 'nest12'], inject('gitUrl'));

  it('has those versions, and the files of the tarball', async () => {
    expect(`${app.version('@nestjs/core')} ${app.version('typeorm')}`).toMatch(/^12\.\S+ 1\./);
    const packed = (await app.run('tar', '-tzf', inject('tarball'))).trim().split('\n');
    const isMissing = (file: string) =>
      !fs.existsSync(app.installed(file.replace('package', 'nestjs-kanthorq')));
    expect(packed.filter(isMissing)).toEqual([]);
    expect(packed.filter((file) => /\.spec\.|\/(bench|orders|chaos)\//.test(file))).toEqual([]);
  });

  itWorks(app);

  it('needs only Nest itself for the module', async () => {
    const optional = [
      'typeorm',
      '@nestjs/typeorm',
      '@nestjs/microservices',
      '@nestjs/terminus',
      '@nestjs/testing',
    ];
    for (const name of optional) fs.rmSync(app.installed(name), { recursive: true });
    expect(await app.typeErrors('-p', 'bare', ...WITH_TYPINGS)).toEqual([]);
    await app.bin('tsc', '-p', 'bare');
    expect(await app.run('node', 'dist/bare.js')).toBe('handled 1\n');
  });
});
