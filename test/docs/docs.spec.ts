import fs from 'node:fs';
import { describe, expect, it } from 'vitest';
import { root } from '../../.scripts/project.mjs';
import { brokenLinks, readPage, typeErrors } from './markdown.js';

function pages() {
  const docs = fs.readdirSync(`${root}/docs`).filter((file) => file.endsWith('.md'));
  return ['README.md', ...docs.map((file) => `docs/${file}`)].map(readPage);
}

describe('the README and the docs', () => {
  it('have examples that compile', () => {
    expect(typeErrors(pages())).toEqual([]);
  });

  it('have links that lead somewhere', () => {
    expect(pages().flatMap(brokenLinks)).toEqual([]);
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
