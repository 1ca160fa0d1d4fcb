import { connect, type Socket } from 'node:net';
import { connect as connectTls, type ConnectionOptions, TLSSocket } from 'node:tls';
import type { Client } from 'pg';

const CANCEL_CODE = 80877102;
const TLS_CODE = 80877103;
const TIMEOUT = 1000;

function packet(...words: number[]): Buffer {
  const bytes = Buffer.alloc(4 + 4 * words.length);
  for (const [index, word] of [bytes.length, ...words].entries()) bytes.writeInt32BE(word, 4 * index);
  return bytes;
}

/**
 * Asks the client's server to stop the client's running statement, by the protocol's own request: it needs no
 * privilege and no free connection slot, and poolers pass it on. It never rejects.
 */
export function requestCancel(client: Client): Promise<void> {
  const { processID, secretKey } = client as unknown as { processID: number; secretKey: number };
  const live = client.connection.stream as Socket;
  const request = packet(CANCEL_CODE, processID, secretKey);
  // The name may stand for several servers, so the address that the client reached is preferred.
  const socket = client.host.startsWith('/')
    ? connect(`${client.host}/.s.PGSQL.${client.port}`)
    : connect(live.remotePort ?? client.port, live.remoteAddress ?? client.host);
  if (live instanceof TLSSocket && client.ssl) {
    // Some hosted servers take nothing in the clear, and route by the name in the handshake.
    const settings: ConnectionOptions = typeof client.ssl === 'object' ? client.ssl : {};
    const servername = Reflect.get(live, 'servername') || undefined;
    socket.write(packet(TLS_CODE));
    socket.once('data', () => {
      connectTls({ ...settings, key: settings.key, socket, host: client.host, servername })
        .on('error', () => socket.destroy())
        .resume()
        .write(request);
    });
  } else {
    socket.resume().write(request);
  }
  return new Promise((resolve) => {
    const timer = setTimeout(() => socket.destroy(), TIMEOUT);
    // The server hangs up once it has acted.
    socket
      .on('error', () => {})
      .on('close', () => {
        clearTimeout(timer);
        resolve();
      });
  });
}
