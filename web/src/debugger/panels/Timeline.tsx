import { classes } from '../../ui/format';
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
      event.type === 'log' ? event.core : <b>{event.user}</b>,
      <span class={classes('wrap', history.isLog && 'mono')}>{eventText(event)}</span>,
    ],
  }));
  const nothing = history.isLog
    ? 'Nothing is logged. A breakpoint with a log text writes here, and lets the core go on'
    : 'Nothing has happened lately';
  if (rows.length === 0 && !busy) return <Empty text={error ?? nothing} />;
  return (
    <div class="view timeline">
      <Table
        columns={history.isLog ? ['Time', 'Core', 'Text'] : ['Time', 'Who', 'What']}
        rows={rows}
        busy={busy}
      />
    </div>
  );
}
