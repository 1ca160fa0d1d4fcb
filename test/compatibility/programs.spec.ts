// What was written against the release, with the current build in its place.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import ts from 'typescript';
import { expect, inject, test } from 'vitest';
import { readJson, root } from '../../.scripts/project.mjs';
import { newDatabase } from '../faults/support.js';
import { node, packages } from './release.js';

const app = inject('upgraded');
const tsc = (...args: string[]) =>
  node([path.join(root, 'node_modules/typescript/bin/tsc'), ...args], { cwd: app });
const entryPoints = Object.keys(readJson(packages.release, 'package.json').exports).filter(
  (name) => !name.endsWith('.json'),
);

/** Every name that an entry point exports, types too, and the members of each. */
function namesOf(folder: string) {
  const { exports } = readJson(folder, 'package.json');
  const files = entryPoints.map((name) => path.join(folder, exports[name].import.replace(/\.js$/, '.d.ts')));
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, strict: true, types: ['node'] });
  const checker = program.getTypeChecker();
  const isPublic = ({ name, valueDeclaration }: ts.Symbol) =>
    !/^(#|__)/.test(name) &&
    !(
      valueDeclaration &&
      ts.getCombinedModifierFlags(valueDeclaration) & ts.ModifierFlags.NonPublicAccessibilityModifier
    );
  return files.flatMap((file, index) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)!)!)
      .flatMap((exported) => {
        const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
        const name = `${entryPoints[index]} ${exported.name}`;
        const members = [checker.getDeclaredTypeOfSymbol(symbol), checker.getTypeOfSymbol(symbol)]
          .flatMap((type) => checker.getPropertiesOfType(type))
          .filter(isPublic);
        return [name, ...members.map((member) => `${name}.${member.name}`)];
      }),
  );
}

test('every export is still there, with its types and their members', () => {
  const [old, current] = [namesOf(packages.release), new Set(namesOf(packages.current))];
  expect(old).toEqual(expect.arrayContaining(['./core KanthorQ.connect', './core ConnectOptions.schema']));
  expect(old.filter((name) => !current.has(name))).toEqual([]);
});

test('every exported value can still be imported and required', async () => {
  const specifiers = JSON.stringify(entryPoints.map((name) => path.posix.join('nestjs-kanthorq', name)));
  const script = `
    import 'reflect-metadata';
    import { createRequire } from 'node:module';
    for (const name of ${specifiers})
      for (const [way, values] of [['import', await import(name)], ['require', createRequire(process.cwd() + '/')(name)]])
        for (const [key, value] of Object.entries(values)) console.log(name, way, key, typeof value);`;
  const [old, current] = await Promise.all(
    [packages.release, app].map((cwd) =>
      node(['--experimental-require-module', '--input-type=module', '-e', script], { cwd }),
    ),
  );
  expect([old, current]).toMatchObject([
    { code: 0, out: expect.stringContaining('core require KanthorQ function') },
    { code: 0 },
  ]);
  expect(old!.out.split('\n').filter((line) => !current!.out.split('\n').includes(line))).toEqual([]);
});

test('the examples in its docs compile', async () => {
  expect(createRequire(path.join(app, 'docs/x')).resolve('nestjs-kanthorq')).toContain(packages.current);
  const { readPage, typeErrors } = await import(path.join(app, 'test/docs/markdown.ts'));
  const pages = ['README.md', ...fs.readdirSync(path.join(app, 'docs')).map((file) => `docs/${file}`)].filter(
    (file) => file.endsWith('.md'),
  );
  expect(readPage('README.md').text).toBe(fs.readFileSync(path.join(packages.release, 'README.md'), 'utf8'));
  expect(typeErrors(pages.map(readPage))).toEqual([]);
});

test('its end-to-end tests compile', async () => {
  const include = ['test/nestjs', 'test/faults', 'test/*.spec.ts', 'apps/orders'];
  fs.writeFileSync(
    path.join(app, 'tsconfig.tests.json'),
    JSON.stringify({ extends: './tsconfig.json', include }),
  );
  expect(await tsc('-p', 'tsconfig.tests.json')).toMatchObject({ code: 0, out: '' });
});

test('its example shop runs its tour, on the database that it left under the release', async () => {
  const env = { DATABASE_URL: (await newDatabase()).url, PORT: '0', NO_COLOR: '1' };
  expect(await tsc('-p', 'apps/orders/tsconfig.app.json', '--noCheck')).toMatchObject({ code: 0 });
  const shop = 'apps/orders/dist';
  fs.cpSync(path.join(app, shop), path.join(packages.release, shop), { recursive: true });
  // A consumer's name holds that of its app.
  fs.writeFileSync(path.join(app, 'apps/orders/package.json'), '{ "type": "module" }');
  for (const cwd of [packages.release, app]) {
    const { code, out, err } = await node([path.join(cwd, shop, 'main.js'), '--once'], {
      cwd: packages.release,
      env,
    });
    expect(code, out + err).toBe(0);
  }
});
