/** Makes this process's wall clock wrong by that many milliseconds. */
export function shiftClock(shift: number): void {
  const trueNow = Date.now;
  Date.now = (): number => trueNow() + shift;
  globalThis.Date = new Proxy(Date, {
    construct: (target, values, newTarget): object =>
      Reflect.construct(target, values.length > 0 ? values : [Date.now()], newTarget) as object,
  });
}
