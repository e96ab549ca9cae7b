import { signal } from '@preact/signals';
import { messageOf } from '../../api/error';

/** A long request that the user starts and may cancel. It and its result outlast a change of tab. */
export class Job<T> {
  readonly result = signal<T | undefined>(undefined);
  readonly error = signal('');
  readonly isRunning = signal(false);
  private current?: AbortController;

  async run(work: (cancelled: AbortSignal) => Promise<unknown>) {
    this.cancel();
    const mine = (this.current = new AbortController());
    this.error.value = '';
    this.isRunning.value = true;
    try {
      await work(mine.signal);
    } catch (error) {
      if (!mine.signal.aborted) this.error.value = messageOf(error);
    }
    if (this.current === mine) this.isRunning.value = false;
  }

  cancel() {
    this.current?.abort();
  }
}
