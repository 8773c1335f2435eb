/** A monotonic clock. The first use of `performance` loads a dozen of Node's modules, which a hit can do without. */
export const uptimeMs = (): number => process.uptime() * 1000;
