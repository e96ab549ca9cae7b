import { useLayoutEffect, useState } from 'preact/hooks';
import type { ServerEvent } from '../../api/types';
import { call, listen } from '../../state/connection';
import { Empty } from '../../ui/Pane';
import { Table } from '../../ui/Table';
import { eventText } from '../words';

const MOST_SHOWN = 200;
/** How many of the server's events, of every target and type, are searched for history. */
const SEARCHED = 20_000;

const clockTime = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });

/** Newest first. A step is one line, and not a run and a stop. */
function merge(known: ServerEvent[], more: ServerEvent[]): ServerEvent[] {
  const bySeq = new Map([...known, ...more.filter(eventText)].map((event) => [event.seq, event]));
  const events = [...bySeq.values()].sort((a, b) => b.seq - a.seq);
  const startsStep = (event: ServerEvent, next?: ServerEvent) =>
    event.type === 'resumed' &&
    next?.type === 'stopped' &&
    next.reason === 'step' &&
    next.core === event.core;
  return events.filter((event, index) => !startsStep(event, events[index - 1])).slice(0, MOST_SHOWN);
}

async function history(target: string): Promise<ServerEvent[]> {
  const { seq } = await call('list_targets', {});
  return (await call('list_events', { target, after: Math.max(0, seq - SEARCHED), limit: SEARCHED })).events;
}

export function Timeline({ target }: { target: string }) {
  const [events, setEvents] = useState<ServerEvent[]>([]);
  useLayoutEffect(() => {
    const add = (more: ServerEvent[]) => setEvents((known) => merge(known, more));
    // It fails only with the connection, and runs again when that is back.
    const catchUp = () => void history(target).then(add, () => undefined);
    catchUp();
    return listen((event) => event.target === target && eventText(event) && add([event]), catchUp);
  }, [target]);

  if (events.length === 0) return <Empty text="Nothing has happened yet" />;
  const rows = events.map((event) => ({
    key: event.seq,
    cells: [
      <time class="muted figures" title={event.time}>
        {clockTime.format(new Date(event.time))}
      </time>,
      <b>{event.user}</b>,
      <span class="wrap">{eventText(event)}</span>,
    ],
  }));
  return (
    <div class="view timeline">
      <Table columns={['Time', 'Who', 'What']} rows={rows} />
    </div>
  );
}
