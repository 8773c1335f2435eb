import { abortable } from './abortable.js';

/** Lets a number of tasks go on at once, and the others wait, first come first served. */
export class Semaphore {
  private readonly queue = new Set<() => void>();
  private free: number;

  constructor(count: number) {
    this.free = count;
  }

  /** Gives a promise only if the caller has to wait. */
  acquire(signal?: AbortSignal): Promise<void> | undefined {
    if (this.free > 0) return void this.free--;
    let grant!: () => void;
    return abortable(new Promise<void>((resolve) => this.queue.add((grant = resolve))), signal).catch(
      (error: unknown) => {
        if (!this.queue.delete(grant)) this.release();
        throw error;
      },
    );
  }

  release(): void {
    const [next] = this.queue;
    if (!next) return void this.free++;
    this.queue.delete(next);
    next();
  }

  async run<T>(work: () => Promise<T>): Promise<T> {
    await this.acquire();
    try {
      return await work();
    } finally {
      this.release();
    }
  }
}
