import fs from 'node:fs';
import path from 'node:path';
import { root } from '../../.scripts/project.mjs';

export interface Page {
  /** From the project's root. */
  file: string;
  text: string;
}

export interface Block {
  language: string;
  code: string;
  /** The line of its opening fence. */
  line: number;
  /** The nearest heading above it. */
  heading: string | undefined;
  /** The file that its first line names, as in `// src/main.ts`. */
  name: string | undefined;
}

export const FENCE = /^([ \t]*)(`{3,})(.*)\n([^]*?)^\1\2$/gm;

export function readPage(file: string): Page {
  return { file, text: fs.readFileSync(path.join(root, file), 'utf8') };
}

export function blocksOf({ text }: Page): Block[] {
  return [...text.matchAll(FENCE)].map((match) => {
    const above = text.slice(0, match.index);
    return {
      language: match[3]!.replace('typescript', 'ts').split(' ')[0]!,
      code: match[4]!,
      line: above.split('\n').length,
      heading: [...above.replace(FENCE, '').matchAll(/^#+ (.*)$/gm)].at(-1)?.[1],
      name: /^\/\/ ([\w./-]+\.ts)\n/.exec(match[4]!)?.[1],
    };
  });
}

export function blocksUnder(file: string, heading: string, language = 'ts'): Block[] {
  const blocks = blocksOf(readPage(file)).filter(
    (block) => block.heading === heading && block.language === language,
  );
  if (blocks.length === 0) throw new Error(`${file} has no ${language} block under "${heading}".`);
  return blocks;
}
