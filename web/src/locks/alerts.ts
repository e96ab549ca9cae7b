// News about a lock that must reach a user who is looking elsewhere.
import type { Target } from '../api/types';
import { identity } from '../state/connection';
import { notify, withdraw, type Notice } from '../state/notices';
import { href, route } from '../state/route';

/** For each target that the user holds, the waiters of whom they have been told. */
const told = new Map<string, string>();

export function alertUser(target: string, notice: Notice) {
  const link = route.target.peek() === target ? undefined : { href: href({ target }), label: 'Open' };
  notify({ ...notice, lasting: true, link });
  if (!document.hidden || window.Notification?.permission !== 'granted') return;
  try {
    new Notification(notice.text);
  } catch {
    // A phone's browser grants the permission, but keeps notifications to service workers.
  }
}

/** Tells the holder who is waiting, once for each change, and takes that back when nobody is. */
export function tellOfQueue(target: string, { lock, queue }: Pick<Target, 'lock' | 'queue'>) {
  const topic = `queue ${target}`;
  const waiters = lock && lock.user === identity.peek()?.user ? queue : [];
  const names = waiters.map(({ user }) => user).join(', ');
  if (names === (told.get(target) ?? '')) return;
  told.set(target, names);
  if (waiters.length === 0) return withdraw(topic);
  const note = waiters.length === 1 && waiters[0]?.note ? `: ${waiters[0].note}` : '.';
  const text = `${names} ${waiters.length === 1 ? 'is' : 'are'} waiting for ${target}${note}`;
  alertUser(target, { text, tone: 'info', topic });
}
