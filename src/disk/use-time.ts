let lastUse = 0;

/** The clock, made strictly increasing so that uses within one millisecond keep their order. */
export function useTime(): number {
  const now = Date.now();
  return (lastUse = now > lastUse || now < lastUse - 1000 ? now : lastUse + 0.004);
}
