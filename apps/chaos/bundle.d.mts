export function bundle(
  entryPoints: string[],
  outdir: string,
  patch?: { file: string; from: string; to: string },
  library?: string,
): Promise<void>;
