import { Empty } from '../../ui/Pane';
import { Table } from '../../ui/Table';
import { useQuery } from '../../ui/useQuery';
import { eventText } from '../words';
import type { History } from './history';

const clockTime = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });

export function Timeline({ history }: { history: History }) {
  const unread = history.unreadThrough.value;
  const { error, busy } = useQuery(unread !== undefined && (() => history.readEarlier()), [unread]);
  const rows = history.events.value.map((event) => ({
    key: event.seq,
    cells: [
      <time class="muted figures" title={event.time}>
        {clockTime.format(new Date(event.time))}
      </time>,
      <b>{event.user}</b>,
      <span class="wrap">{eventText(event)}</span>,
    ],
  }));
  if (rows.length === 0 && !busy) return <Empty text={error ?? 'Nothing has happened lately'} />;
  return (
    <div class="view timeline">
      <Table columns={['Time', 'Who', 'What']} rows={rows} busy={busy} />
    </div>
  );
}
