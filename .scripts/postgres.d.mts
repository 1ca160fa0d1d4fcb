type Output = Promise<{ stdout: string; stderr: string }>;
type Run = (program: string, args: string[]) => Output;

export interface Postgres {
  url: string;
  port: number;
  directory: string;
  data: string;
  log: string;
  run: Run;
  control: (...args: string[]) => Output;
  stop: () => Promise<void>;
}

export const serverUser: { uid?: number; gid?: number };
export function freePort(): Promise<number>;
export function startPostgres(options?: {
  bin?: string;
  inMemory?: boolean;
  settings?: Record<string, string | number>;
  initialize?: (cluster: { data: string; run: Run }) => Promise<unknown>;
}): Promise<Postgres>;
