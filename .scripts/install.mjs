// Installs the dependencies if any is missing or is not at its locked version, so that a fresh clone needs no set-up.
import fs from 'node:fs';
import path from 'node:path';
import { manifest, must, npm, readJson, root } from './project.mjs';

const { packages } = readJson(root, 'package-lock.json');

function isInstalled(name) {
  const place = `node_modules/${name}`;
  const file = path.join(root, place, 'package.json');
  return fs.existsSync(file) && readJson(file).version === packages[place]?.version;
}

// npm writes this file last, so an install that was interrupted lacks it.
const finished = fs.existsSync(path.join(root, 'node_modules/.package-lock.json'));

if (!finished || !Object.keys({ ...manifest.dependencies, ...manifest.devDependencies }).every(isInstalled)) {
  console.error('Installing the dependencies...');
  await must(npm(['install', '--no-save', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund']));
}
