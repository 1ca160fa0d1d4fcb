import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Bag } from './bag.js';

test('a bag holds what a Set would', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.boolean(), fc.nat(7)), { maxLength: 60 }), (steps) => {
      const items = Array.from({ length: 8 }, (_, name) => ({ name, slot: -1 }));
      const [bag, set] = [new Bag<(typeof items)[number]>(), new Set()];
      for (const [adding, name] of steps) {
        const item = items[name]!;
        if (!adding) for (const each of [bag, set]) each.delete(item);
        else if (!set.has(item)) for (const each of [bag, set]) each.add(item);
        expect(new Set(bag.toArray())).toEqual(set);
        expect(bag.size).toBe(set.size);
        expect(items.filter((each) => bag.has(each))).toEqual(items.filter((each) => set.has(each)));
      }
    }),
    { seed: 1 },
  );
});
