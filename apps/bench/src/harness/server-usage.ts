// What PostgreSQL's processes use, as Linux tells it.
import fs from 'node:fs';
import path from 'node:path';
import { sum } from '../statistics.js';
import type { Servers } from './servers.js';

export interface Usage {
  /** Milliseconds, since the start. */
  processorTime: number;
  megabytes: number;
}

/** Linux counts processor time in hundredths of a second. */
const TICK: number = 10;

/** Empty for a process that has ended. */
function readProcess(pid: number, file: string): string {
  try {
    return fs.readFileSync(`/proc/${pid}/${file}`, 'utf8');
  } catch {
    return '';
  }
}

/** With that of its children that have ended. */
function processorTime(pid: number): number {
  const fields = readProcess(pid, 'stat').split(') ').at(-1)!.split(' ');
  return TICK * sum(fields.slice(11, 15).map(Number));
}

/** Shared buffers are left out: they are there whatever the load. Pages that forked processes share count once. */
function ownMegabytes(pid: number): number {
  return (Number(/Pss_Anon:\s*(\d+)/.exec(readProcess(pid, 'smaps_rollup'))?.[1] ?? 0) * 1024) / 1e6;
}

/** Of all the server's processes together. */
export async function serverUsage({ admin, data }: Servers): Promise<Usage> {
  if (process.platform !== 'linux') throw new Error("Reading PostgreSQL's use of the machine needs Linux.");
  const postmaster = parseInt(fs.readFileSync(path.join(data, 'postmaster.pid'), 'utf8'), 10);
  const { rows } = await admin.query<{ pid: number }>('SELECT pid FROM pg_stat_activity');
  const pids = [postmaster, ...rows.map(({ pid }) => pid)];
  return { processorTime: sum(pids.map(processorTime)), megabytes: sum(pids.map(ownMegabytes)) };
}
