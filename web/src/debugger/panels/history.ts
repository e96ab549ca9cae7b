import { signal } from '@preact/signals';
import type { ServerEvent } from '../../api/types';
import { call, listen, subscription } from '../../state/connection';
import { eventText } from '../words';

const MOST_KEPT = 200;
/** More than are kept, as some are left out or folded. */
const MOST_READ = 2000;
const BULKY = ['console', 'xgkick', 'clients'];

const startsStep = (event?: ServerEvent, next?: ServerEvent) =>
  event?.type === 'resumed' && next?.type === 'stopped' && next.reason === 'step' && next.core === event.core;

/** Newest first. A step is one line and not a run and a stop, of which only the run names the user. */
function merge(known: ServerEvent[], more: ServerEvent[]): ServerEvent[] {
  const bySeq = new Map([...more, ...known].map((event) => [event.seq, event]));
  const events = [...bySeq.values()].sort((a, b) => b.seq - a.seq);
  const folded = events.flatMap((event, index) => {
    const [later, earlier] = [events[index - 1], events[index + 1]];
    const isRepeat = event.type === 'program' && later?.type === 'program' && later.user === event.user;
    if (isRepeat || startsStep(event, later)) return [];
    return startsStep(earlier, event) ? { ...event, user: earlier?.user } : event;
  });
  return folded.slice(0, MOST_KEPT);
}

/** What happened to a target. New events are always collected; older ones are read once someone looks. */
export class History {
  readonly events = signal<ServerEvent[]>([]);
  /** Set while the events up to this one have not been read. */
  readonly unreadThrough = signal(subscription.peek()?.seq);

  /** The output of logpoints has a history of its own, as it would crowd out everything else. */
  constructor(
    private readonly target: string,
    readonly isLog = false,
  ) {}

  /** Returns how to stop. */
  follow(): () => void {
    return listen(
      (event) => event.target === this.target && this.add([event]),
      () => (this.unreadThrough.value = subscription.peek()?.seq),
    );
  }

  async readEarlier() {
    const seq = this.unreadThrough.peek();
    if (seq === undefined) return;
    const exclude = this.isLog ? BULKY : [...BULKY, 'log'];
    this.add((await call('list_events', { target: this.target, last: MOST_READ, exclude })).events);
    if (this.unreadThrough.peek() === seq) this.unreadThrough.value = undefined;
  }

  private add(events: ServerEvent[]) {
    const wanted = events.filter((event) => (event.type === 'log') === this.isLog && eventText(event));
    if (wanted.length > 0) this.events.value = merge(this.events.peek(), wanted);
  }
}
