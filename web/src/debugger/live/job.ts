import { signal } from '@preact/signals';
import { messageOf } from '../../api/error';

/** A long request that the user starts and may cancel. It and its result outlast a change of tab. */
export class Job<T> {
  readonly result = signal<T | undefined>(undefined);
  readonly error = signal('');
  readonly isRunning = signal(false);
  /** Why the last run has no result, or only a part of one. */
  readonly ending = signal<'cancelled' | 'outdated' | undefined>(undefined);
  private current?: AbortController;

  async run(work: (cancelled: AbortSignal) => Promise<unknown>) {
    this.cancel();
    const mine = (this.current = new AbortController());
    this.error.value = '';
    this.ending.value = undefined;
    this.isRunning.value = true;
    try {
      await work(mine.signal);
    } catch (error) {
      if (!mine.signal.aborted) this.error.value = messageOf(error);
    }
    if (this.current === mine) this.isRunning.value = false;
  }

  cancel() {
    if (this.isRunning.peek()) this.ending.value = 'cancelled';
    this.current?.abort();
  }

  /** What was found in one program says nothing about the next. */
  forget() {
    this.cancel();
    if (this.result.peek() || this.ending.peek()) this.ending.value = 'outdated';
    this.result.value = undefined;
    this.error.value = '';
  }
}
