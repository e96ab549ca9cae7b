import { signal } from '@preact/signals';
import { messageOf } from '../api/error';
import { sentence } from '../ui/format';
import { route } from './route';

const SHOWN_MS = 8000;
const MOST_SHOWN = 4;

/** The topic of the last action's failure or refusal. */
export const FAILURE = 'failure';

export interface Notice {
  text: string;
  tone: 'info' | 'good' | 'bad';
  /** It stays until it is dismissed, for a user who has looked away. */
  lasting?: boolean;
  /** What it is about. A later notice on the same topic takes its place. */
  topic?: string;
  link?: { href: string; label: string };
}

export const notices = signal<Notice[]>([]);

export function dismiss(notice: Notice) {
  notices.value = notices.peek().filter((each) => each !== notice);
}

/** Takes back what is no longer true. */
export function withdraw(topic: string) {
  notices
    .peek()
    .filter((each) => each.topic === topic)
    .forEach(dismiss);
}

export function notify(notice: Notice) {
  if (notice.topic) withdraw(notice.topic);
  const all = [...notices.peek().filter(({ text }) => text !== notice.text), notice];
  // Passing notices give way first, as the lasting ones have not been seen yet.
  const evicted = all.length > MOST_SHOWN && (all.slice(0, -1).find(({ lasting }) => !lasting) ?? all[0]);
  notices.value = all.filter((each) => each !== evicted);
  if (!notice.lasting) setTimeout(() => dismiss(notice), SHOWN_MS);
}

export function report(error: unknown): undefined {
  notify({ text: sentence(messageOf(error)), tone: 'bad', topic: FAILURE });
}

// A passing notice is about the view in which it came up.
route.target.subscribe(() =>
  notices
    .peek()
    .filter(({ lasting }) => !lasting)
    .forEach(dismiss),
);
