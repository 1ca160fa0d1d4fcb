import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import os from 'node:os';
import path from 'node:path';
import amqp from 'amqplib';
import { expect } from 'vitest';

/** Not the wrapper in /usr/sbin, which switches to the system's user and directories. */
const SERVER = process.env.RABBITMQ_SERVER ?? '/usr/lib/rabbitmq/bin/rabbitmq-server';

async function freePorts(count: number) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** Runs a command in a process group of its own, which ends with this process even if that is killed. */
function run(command: string, env: NodeJS.ProcessEnv) {
  const script = 'exec 3<&0; (read -r _ <&3; kill -KILL 0) & exec "$0"';
  const child = spawn('sh', ['-c', script, command], {
    env,
    cwd: env.HOME,
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  // Node closes the pipe when the command exits, so the rest of the group goes then too.
  const exited = once(child, 'exit');
  return async (signal: 'SIGTERM' | 'SIGKILL') => {
    if (signal === 'SIGTERM') child.kill(signal);
    else child.stdin.destroy();
    await exited;
  };
}

/** A RabbitMQ on loopback, with a directory, ports and an epmd of its own. It is not yet started. */
export async function createRabbitMQ() {
  if (!fs.existsSync(SERVER))
    throw new Error(`${SERVER} is missing. Install Debian's rabbitmq-server, or set RABBITMQ_SERVER.`);
  const home = fs.mkdtempSync(path.join(os.tmpdir(), 'kanthorq-rabbitmq-'));
  const [port, distributionPort, epmdPort] = await freePorts(3);
  const file = (name: string, content: string) => {
    fs.writeFileSync(path.join(home, name), content);
    return path.join(home, name);
  };
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    LANG: 'C.UTF-8',
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: String(epmdPort),
    RABBITMQ_NODENAME: 'kanthorq@localhost',
    RABBITMQ_DIST_PORT: String(distributionPort),
    RABBITMQ_CONF_ENV_FILE: file('env.conf', ''),
    RABBITMQ_CONFIG_FILE: file('rabbitmq.conf', `listeners.tcp.1 = 127.0.0.1:${port}\n`),
    RABBITMQ_ADVANCED_CONFIG_FILE: file('advanced.config', '[].\n'),
    RABBITMQ_ENABLED_PLUGINS_FILE: file('plugins', '[].\n'),
    RABBITMQ_MNESIA_BASE: path.join(home, 'data'),
    RABBITMQ_LOG_BASE: path.join(home, 'log'),
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS:
      '+S 1 +sbwt none +sbwtdcpu none +sbwtdio none -start_epmd false -kernel inet_dist_use_interface {127,0,0,1}',
  };
  const url = `amqp://guest:guest@127.0.0.1:${port}`;
  const stopEpmd = run('epmd', env);
  let stopServer: ReturnType<typeof run> | undefined;

  return {
    url,
    async start() {
      stopServer = run(SERVER, env);
      const answers = () =>
        amqp.connect(url).then(
          (connection) => connection.close().then(() => true),
          () => false,
        );
      await expect.poll(answers, { timeout: 120_000, interval: 250 }).toBe(true);
    },
    /** SIGTERM is an orderly stop, and SIGKILL a crash. */
    async stop(signal: 'SIGTERM' | 'SIGKILL') {
      await stopServer?.(signal);
    },
    async remove() {
      await this.stop('SIGKILL');
      await stopEpmd('SIGKILL');
      fs.rmSync(home, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}
