export const RATE = 0.19;

export function withFee(amount) {
  return amount + 7;
}
