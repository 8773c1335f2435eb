/** The first `most` items by an order. It holds no more than twice as many, however many are added. */
export class Top<T> {
  private readonly kept: T[] = [];
  private last: T | undefined;

  constructor(
    private readonly most: number,
    private readonly compare: (a: T, b: T) => number,
  ) {}

  add(item: T): void {
    if (this.last !== undefined && !(this.compare(item, this.last) < 0)) return;
    if (this.kept.push(item) >= 2 * this.most) this.last = this.items().at(-1);
  }

  items(): T[] {
    this.kept.sort(this.compare).splice(this.most);
    return this.kept;
  }
}
