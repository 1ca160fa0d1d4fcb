import 'reflect-metadata';
import vm from 'node:vm';
import ts from 'typescript';
import { blocksUnder } from './page.js';

const compilerOptions = {
  module: ts.ModuleKind.CommonJS,
  target: ts.ScriptTarget.ES2022,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};

/**
 * Runs the TypeScript blocks under a page's heading, and returns what they export.
 * `given` has what they only `declare`, and may hide globals such as `fetch`.
 * `importModule` finds packages that are installed beside the caller alone.
 */
export async function runExample(
  file: string,
  heading: string,
  given: Record<string, unknown> = {},
  importModule = (name: string): Promise<object> => import(name),
): Promise<Record<string, any>> {
  const exports = {};
  for (const { code, line } of blocksUnder(file, heading)) {
    const { outputText } = ts.transpileModule(code, { compilerOptions });
    const modules = new Map<string, object>();
    for (const [, name] of outputText.matchAll(/\brequire\("(.+?)"\)/g))
      modules.set(name!, { __esModule: true, ...(await importModule(name!)) });
    const scope = { ...given, exports, require: (name: string) => modules.get(name) };
    const source = `(async (${Object.keys(scope).join()}) => {${outputText}\n})`;
    await vm.runInThisContext(source, { filename: `${file}, block at line ${line}` })(
      ...Object.values(scope),
    );
  }
  return exports;
}
