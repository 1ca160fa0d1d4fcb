/** What a Bag holds. `slot` is its place there, and -1 outside. */
export interface Slotted {
  slot: number;
}

/**
 * An unordered set for items that come and go by the million. A Set would reallocate its table all the
 * while, and each discarded table keeps its items, with their bodies, until a full garbage collection.
 */
export class Bag<Item extends Slotted> {
  private readonly items: Item[] = [];

  get size(): number {
    return this.items.length;
  }

  add(item: Item): void {
    item.slot = this.items.push(item) - 1;
  }

  has(item: Item): boolean {
    return item.slot >= 0;
  }

  delete(item: Item): void {
    if (!this.has(item)) return;
    const last = this.items.pop() as Item;
    if (last !== item) this.items[(last.slot = item.slot)] = last;
    item.slot = -1;
  }

  /** A copy, so that items may leave while it is walked. */
  toArray(): Item[] {
    return [...this.items];
  }
}
