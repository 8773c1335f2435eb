/** Prints how long `work` took and the process's peak memory, and gives its result. */
export async function report(work, more = () => ({})) {
  const start = performance.now();
  const result = await work();
  console.log(
    JSON.stringify({ ms: performance.now() - start, peak: process.resourceUsage().maxRSS * 1024, ...more() }),
  );
  return result;
}
