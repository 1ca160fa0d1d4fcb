import { createHash } from 'node:crypto';
import { icon, script, style } from './assets.generated.js';
import type { PageSettings } from './protocol.js';

function hashOf(source: string): string {
  return `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
}

/** Allows this script and this style sheet, and nothing else. Trusted Types keep text from becoming markup. */
export const PAGE_POLICY: string = [
  "default-src 'none'",
  `script-src ${hashOf(script)}`,
  `style-src ${hashOf(style)}`,
  "connect-src 'self'",
  'img-src data:',
  "base-uri 'none'",
  "form-action 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

/** The assets are in the page, so it works at any path and behind any proxy. */
export function page(settings: PageSettings): string {
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>KanthorQ</title>
<link rel="icon" href="${icon}">
<style>${style}</style>
</head>
<body data-settings="${encodeURIComponent(JSON.stringify(settings))}">
<noscript>The dashboard needs JavaScript.</noscript>
<script type="module">${script}</script>
</body>
</html>
`;
}
