import { createHash } from 'node:crypto';

const MAX_PREPARED = 250;

/** One connection's prepared statements. Each holds a plan in the server's memory, so only those that recur are kept. */
export class PreparedStatements {
  /** From text to name, the least recently used first. */
  private readonly names = new Map<string, string>();
  private readonly seenOnce = new Set<string>();

  nameOf(text: string): string | undefined {
    return this.names.get(text);
  }

  /** The name under which to prepare a text that has come back soon, after `evict` has made room. */
  admit(text: string, evict: (statement: [text: string, name: string]) => void): string | undefined {
    if (!this.seenOnce.delete(text)) {
      const [oldest = ''] = this.seenOnce.add(text);
      if (this.seenOnce.size > MAX_PREPARED) this.seenOnce.delete(oldest);
      return undefined;
    }
    for (const statement of this.names) {
      if (this.names.size < MAX_PREPARED) break;
      this.names.delete(statement[0]);
      evict(statement);
    }
    return `kanthorq_${createHash('sha256').update(text).digest('hex').slice(0, 32)}`;
  }

  /** Call once the server has run it. */
  used(text: string, name: string): void {
    this.names.delete(text);
    this.names.set(text, name);
  }

  clear(): void {
    this.names.clear();
  }
}
