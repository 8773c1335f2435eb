import { csvParse } from 'd3-dsv';

const config = { vat: 0.2, currency: 'EUR' };
const rates = new Map();
let calls = 0;
const withVat = (net) => net * (1 + config.vat);

export function total(csv, country) {
  calls++;
  console.error(`call ${calls}, in ${config.currency}`);
  if (!rates.has(country)) rates.set(country, country === 'CH' ? 0.95 : 1);
  let sum = 0;
  for (const row of csvParse(csv)) {
    sum += withVat(Number(row.price));
  }
  return sum * rates.get(country);
}
