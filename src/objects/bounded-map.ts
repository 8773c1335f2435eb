/** A Map that forgets its oldest items, for what can be worked out again. */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  private readonly capacity: number;

  constructor(capacity: number) {
    super();
    this.capacity = capacity;
  }

  override set(key: Key, value: Value): this {
    this.delete(key);
    // Many at a time: V8 finds the first item of a Map only by going past all that were deleted.
    if (this.size >= this.capacity)
      for (const old of this.keys()) {
        this.delete(old);
        if (this.size < this.capacity * 0.9) break;
      }
    return super.set(key, value);
  }

  /** The value of a key, which is made if there is none. */
  obtain(key: Key, make: () => Value): Value {
    if (!this.has(key)) this.set(key, make());
    return this.get(key)!;
  }
}
