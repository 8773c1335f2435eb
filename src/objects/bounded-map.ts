/** A Map that forgets its oldest items, for what can be worked out again. */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  constructor(private readonly capacity: number) {
    super();
  }

  override set(key: Key, value: Value): this {
    this.delete(key);
    // Evicts a tenth at once, since V8 has to skip all deleted items to find the first one.
    if (this.size >= this.capacity)
      for (const old of this.keys()) {
        this.delete(old);
        if (this.size < this.capacity * 0.9) break;
      }
    return super.set(key, value);
  }

  obtain(key: Key, make: () => Value): Value {
    return getOrCreate(this, key, make);
  }
}

export function getOrCreate<Key, Value>(
  map: Map<Key, Value> | WeakMap<Key & object, Value>,
  key: Key,
  make: () => NoInfer<Value>,
): Value {
  const items = map as Map<Key, Value>;
  if (!items.has(key)) items.set(key, make());
  return items.get(key)!;
}
