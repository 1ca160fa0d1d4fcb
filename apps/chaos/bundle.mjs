import fs from 'node:fs/promises';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('../..', import.meta.url));

/**
 * Bundles programs with the library's sources, into a folder of this checkout. A patch changes only that copy.
 * `library` is the folder that holds `libs`.
 */
export async function bundle(entryPoints, outdir, patch, library = root) {
  const plugin = {
    name: 'chaos',
    setup({ onResolve, onLoad }) {
      // The original is used, because it starts its neighbours by path.
      onResolve({ filter: /postgres\.mjs$/ }, () => ({
        path: new URL('../../.scripts/postgres.mjs', import.meta.url).href,
        external: true,
      }));
      onLoad({ filter: /\.ts$/ }, async (file) => {
        if (!patch || file.path !== path.join(root, patch.file)) return undefined;
        const source = await fs.readFile(file.path, 'utf8');
        if (!source.includes(patch.from)) throw new Error(`${patch.file} has changed. Update sabotage.mjs.`);
        return { contents: source.replace(patch.from, () => patch.to), loader: 'ts' };
      });
    },
  };
  await build({
    entryPoints,
    outdir,
    bundle: true,
    platform: 'node',
    format: 'esm',
    packages: 'external',
    alias: {
      'nestjs-kanthorq/core': path.join(library, 'libs/core/src/index.ts'),
      'nestjs-kanthorq': path.join(library, 'libs/nestjs/src/index.ts'),
    },
    plugins: [plugin],
  });
}
