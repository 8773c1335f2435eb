// A counter that only log lines read does not count, and neither does the statement that counts it up.
import type { Rule } from './rule.js';

export const loggedCounters: Rule = {
  name: 'logged-counters',
  since: 3,
  harmlessIn({ counters, possibleLogs }, _site, { lessons }) {
    const unread = counters.map((path) => path.join('.')).filter((path) => !lessons.readCounters.has(path));
    // A local counter may stand in the condition of a log line.
    return possibleLogs.length + unread.length > 0 ? { counters: unread } : undefined;
  },
};
