import fs from 'node:fs';
import path from 'node:path';
import ts from 'typescript';
import { root } from '../../.scripts/project.mjs';

export interface Page {
  /** From the project's root. */
  file: string;
  text: string;
}

const FENCE = /^([ \t]*)(`{3,})(.*)\n([^]*?)^\1\2$/gm;

export function readPage(file: string): Page {
  return { file, text: fs.readFileSync(path.join(root, file), 'utf8') };
}

/** Each TypeScript block is a module of its own, at its lines in the page. */
function examplesOf({ file, text }: Page) {
  return [...text.matchAll(FENCE)]
    .filter((match) => /^(ts|typescript)\b/.test(match[3]!))
    .map((match) => {
      const line = text.slice(0, match.index).split('\n').length;
      return {
        file,
        name: path.join(root, `${file}.${line}.ts`),
        code: `${'\n'.repeat(line)}${match[4]}\nexport {};`,
      };
    });
}

export function typeErrors(pages: Page[]) {
  const { config } = ts.readConfigFile(path.join(root, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const examples = pages.flatMap(examplesOf);
  const host = ts.createCompilerHost(options);
  const parse = host.getSourceFile;
  const parsed = new Map<string, ts.SourceFile | undefined>();
  host.readFile = (name) => examples.find((example) => example.name === name)?.code ?? ts.sys.readFile(name);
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
