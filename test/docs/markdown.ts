import fs from 'node:fs';
import path from 'node:path';
import ts from 'typescript';
import { root } from '../../.scripts/project.mjs';
import { blocksOf, FENCE, type Page, readPage } from './page.js';

/** Each TypeScript block is a module, at its lines in the page. Those that name their files can import each other. */
function examplesOf(page: Page, folder: string) {
  const blocks = blocksOf(page).filter(({ language }) => language === 'ts');
  return blocks.map((block) => {
    const isFirst = blocks.find(({ name }) => name === block.name) === block;
    const name = block.name && isFirst ? block.name : `${block.name ?? ''}${block.line}.ts`;
    return {
      file: page.file,
      name: path.join(root, folder, page.file, name),
      code: `${'\n'.repeat(block.line)}${block.code}\nexport {};`,
    };
  });
}

/** The examples may import what is installed in `folder`. */
export function typeErrors(pages: Page[], folder = 'test/docs') {
  const { config } = ts.readConfigFile(path.join(root, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const examples = pages.flatMap((page) => examplesOf(page, folder));
  const host = ts.createCompilerHost(options);
  const parse = host.getSourceFile;
  const parsed = new Map<string, ts.SourceFile | undefined>();
  host.readFile = (name) => examples.find((example) => example.name === name)?.code ?? ts.sys.readFile(name);
  host.fileExists = (name) => examples.some((example) => example.name === name) || ts.sys.fileExists(name);
  host.directoryExists = (name) =>
    examples.some((example) => example.name.startsWith(name)) || ts.sys.directoryExists(name);
  host.getSourceFile = (name, version) => {
    if (!parsed.has(name)) parsed.set(name, parse(name, version));
    return parsed.get(name);
  };

  // An example that augments a module would change the others, so it gets a program of its own.
  const alone = examples.filter(({ code }) => /\bdeclare (module|global)\b/.test(code));
  const groups = [
    examples.filter((example) => !alone.includes(example)),
    ...alone.map((example) => [example]),
  ];
  return groups.flatMap((group) => {
    const program = ts.createProgram(
      group.map(({ name }) => name),
      options,
      host,
    );
    return group.flatMap(({ file, name }) => {
      const source = program.getSourceFile(name)!;
      return [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)].map(
        ({ start = 0, messageText }) =>
          `${file}:${source.getLineAndCharacterOfPosition(start).line + 1}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`,
      );
    });
  });
}

/** As GitHub makes them. */
function anchorsOf({ text }: Page) {
  const anchors: string[] = [];
  for (const [, heading] of text.replace(FENCE, '').matchAll(/^#+ (.*)$/gm)) {
    const slug = heading!
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-');
    let anchor = slug;
    for (let repeat = 1; anchors.includes(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.push(anchor);
  }
  return anchors;
}

export function brokenLinks(page: Page) {
  const prose = page.text.replace(FENCE, '').replace(/`[^`\n]*`/g, '');
  const links = [...prose.matchAll(/(?:\]\(|^\[[^\]]+\]: |\b(?:src|srcset|href)=")([^\s)"]+)/gm)].map(
    (match) => match[1]!,
  );
  return links
    .filter((link) => {
      if (/^[a-z]+:/.test(link)) return false;
      const [place, anchor] = decodeURI(link).split('#');
      const file = path.join(path.dirname(page.file), place!);
      if (place && !fs.existsSync(path.join(root, file))) return true;
      if (!anchor || (place && !place.endsWith('.md'))) return false;
      return !anchorsOf(place ? readPage(file) : page).includes(anchor);
    })
    .map((link) => `${page.file}: ${link}`);
}
