// Bundles browser/ into src/assets.generated.ts, so that both builds of the package carry the assets as plain strings.
import fs from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

async function bundle(entry) {
  const { outputFiles } = await build({
    entryPoints: [here(entry)],
    bundle: true,
    minify: true,
    format: 'esm',
    target: ['es2022', 'chrome123', 'firefox120', 'safari17.5'],
    write: false,
  });
  return outputFiles[0].text.trim();
}

/** Also a global set-up of the tests, which run from source. */
export default async function buildAssets() {
  const licence = await fs.readFile(new URL('LICENSE', import.meta.resolve('preact/package.json')), 'utf8');
  const assets = {
    // Browsers hash the script with its line ends normalised.
    script: `${await bundle('browser/main.tsx')}\n/*! Preact\n${licence.replaceAll('\r', '')}*/`,
    style: await bundle('browser/styles/index.css'),
    icon: `data:image/svg+xml;base64,${await fs.readFile(here('browser/icon.svg'), 'base64')}`,
  };
  const lines = Object.entries(assets).map(
    ([name, text]) => `export const ${name}: string = ${JSON.stringify(text)};\n`,
  );
  const source = `// Written by build-assets.mjs.\n${lines.join('')}`;
  const target = here('src/assets.generated.ts');
  if (source !== (await fs.readFile(target, 'utf8').catch(() => ''))) await fs.writeFile(target, source);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) await buildAssets();
