import fs from 'node:fs';
import { expect, it } from 'vitest';
import { root } from '../../.scripts/project.mjs';

it('docs/errors.md lists every error code', () => {
  const page = fs.readFileSync(`${root}/docs/errors.md`, 'utf8');
  const codes = fs
    .readdirSync(`${root}/libs`, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts') && !file.endsWith('.spec.ts'))
    .map((file) => fs.readFileSync(`${root}/libs/${file}`, 'utf8'))
    .flatMap((source) =>
      [...source.matchAll(/(?:KanthorQError|super)\(\s*'([A-Z_]+)'/g)].map(([, code]) => code),
    );
  expect(codes).toContain('INVALID_OPTION');
  expect(codes.filter((code) => !page.includes(`\`${code}\``))).toEqual([]);
});
