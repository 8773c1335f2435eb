// one call under tsx, with dayjs
import dayjs from 'dayjs';
import { cached } from './cache.mjs';

const FORMAT = 'YYYY-MM-DD';
const mondays = cached(async (year: number): Promise<string[]> => {
  const days = Array.from({ length: 365 }, (_, day) => dayjs(`${year}-01-01`).add(day, 'day'));
  return days.filter((day) => day.day() === 1).map((day) => day.format(FORMAT));
});
console.log((await mondays(2023)).length);
