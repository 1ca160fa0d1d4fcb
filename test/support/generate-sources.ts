import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

/** Tests run from source, which includes the dashboard's bundled page. */
export default function setup() {
  const script = fileURLToPath(new URL('../../libs/dashboard/build-assets.mjs', import.meta.url));
  execFileSync(process.execPath, [script], { stdio: 'inherit' });
}
