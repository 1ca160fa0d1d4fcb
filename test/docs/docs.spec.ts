import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { root } from '../../.scripts/project.mjs';
import { brokenLinks, typeErrors } from './markdown.js';
import { blocksOf, readPage } from './page.js';

const { version } = JSON.parse(fs.readFileSync(`${root}/package.json`, 'utf8'));

function pages() {
  const docs = fs.readdirSync(`${root}/docs`).filter((file) => file.endsWith('.md'));
  return ['README.md', ...docs.map((file) => `docs/${file}`)].map(readPage);
}

describe('the README and the docs', () => {
  it('have examples that compile', () => {
    // test/orms compiles that page, since it has the libraries.
    expect(typeErrors(pages().filter(({ file }) => file !== 'docs/orms.md'))).toEqual([]);
  });

  it('have links that lead somewhere', () => {
    expect(pages().flatMap(brokenLinks)).toEqual([]);
  });

  it('are all in the index', () => {
    const index = readPage('docs/README.md').text;
    const names = pages()
      .map(({ file }) => path.basename(file))
      .filter((name) => name !== 'README.md');
    expect(names.filter((name) => !index.includes(`(${name})`))).toEqual([]);
  });

  it('name the tarball of this version', () => {
    const named = pages().flatMap(({ text }) => text.match(/nestjs-kanthorq-\S+\.tgz/g) ?? []);
    expect(new Set(named)).toEqual(new Set([`nestjs-kanthorq-${version}.tgz`]));
  });

  // Recipes that name their files are run as processes, by test/packaging.
  it('have no recipe that its spec leaves out', () => {
    const spec = fs.readFileSync(`${root}/test/docs/recipes.spec.ts`, 'utf8');
    const recipes = blocksOf(readPage('docs/recipes.md')).filter(({ name }) => !name);
    expect(recipes.map(({ heading }) => heading!).filter((heading) => !spec.includes(heading))).toEqual([]);
  });
});

describe('these checks', () => {
  it("find an example's error at its line, and keep a SubjectMap to its own example", () => {
    const send =
      "import type { Publisher } from 'nestjs-kanthorq/core';\ndeclare const p: Publisher;\np.send({ subject: 'b', body: 1 });";
    const map = "declare module 'nestjs-kanthorq/core' { interface SubjectMap { a: number } }";
    const text = [send, `${send}\n${map}`].map((code) => `\`\`\`ts\n${code}\n\`\`\`\n`).join('');
    expect(typeErrors([{ file: 'docs/x.md', text }])).toEqual([expect.stringMatching(/^docs\/x.md:9: /)]);
  });

  it('find a missing file and a missing heading', () => {
    const text =
      '# `One` two\n[a](#one-two) [b](#three) [c](../LICENSE) [d](gone.md) [e](https://example.com)';
    expect(brokenLinks({ file: 'docs/x.md', text })).toEqual(['docs/x.md: #three', 'docs/x.md: gone.md']);
  });
});
