import { generateSources, must, tsc } from './project.mjs';

await generateSources();
await must(tsc(['-p', '.scripts/tsconfig.source.json']));
await must(tsc(['-p', 'libs/dashboard/browser']));
