import { signal } from '@preact/signals';
import { messageOf } from '../api/error';
import { sentence } from '../ui/format';

const SHOWN_MS = 8000;
const MOST_SHOWN = 4;

export interface Notice {
  text: string;
  tone: 'info' | 'good' | 'bad';
  /** It stays until it is dismissed, for a user who has looked away. */
  lasting?: boolean;
  link?: { href: string; label: string };
}

export const notices = signal<Notice[]>([]);

export function dismiss(notice: Notice) {
  notices.value = notices.peek().filter((each) => each !== notice);
}

export function notify(notice: Notice) {
  notices.value = [...notices.peek().filter(({ text }) => text !== notice.text), notice].slice(-MOST_SHOWN);
  if (!notice.lasting) setTimeout(() => dismiss(notice), SHOWN_MS);
}

export function report(error: unknown): undefined {
  notify({ text: sentence(messageOf(error)), tone: 'bad' });
}
