import { useLayoutEffect, useState } from 'preact/hooks';
import { call, listen } from '../../state/connection';
import { route } from '../../state/route';
import { capital } from '../../ui/format';
import { Empty } from '../../ui/Pane';
import { Table } from '../../ui/Table';
import { useQuery } from '../../ui/useQuery';
import { lineText, stopCause } from '../words';
import { CopyLink, stopHref } from './link';

export const stopTime = new Intl.DateTimeFormat(undefined, {
  dateStyle: 'medium',
  timeStyle: 'medium',
  hourCycle: 'h23',
});

/** Counts the times that the target's kept stops may have changed. */
export function useKeptVersion(target: string) {
  const [version, setVersion] = useState(0);
  useLayoutEffect(() => {
    const count = () => setVersion((now) => now + 1);
    return listen(
      (event) => event.type === 'stopped' && event.target === target && event.kept != null && count(),
      count,
    );
  }, [target]);
  return version;
}

export function StopList({ target }: { target: string }) {
  const { value, error, busy } = useQuery(() => call('list_stops', {}, { target }), [useKeptVersion(target)]);
  const rows = (value?.stops ?? []).map((stop) => ({
    key: stop.id,
    current: String(stop.id) === route.stop.value,
    cells: [
      <a href={stopHref(target, stop.id)}>Stop {stop.id}</a>,
      <div class="wrap">
        <div class={stop.reason === 'exception' ? 'bad' : undefined}>{capital(stopCause(stop))}</div>
        <div class="mono">
          {stop.symbol ?? stop.pc} <span class="muted">{lineText(stop.source)}</span>
        </div>
      </div>,
      <div class="muted">
        <time class="figures" dateTime={stop.time}>
          {stopTime.format(new Date(stop.time))}
        </time>
        <div class="wrap">{[stop.core, stop.program, stop.user].filter(Boolean).join(', ')}</div>
      </div>,
      <CopyLink target={target} id={stop.id} iconOnly />,
    ],
  }));
  if (rows.length === 0 && !busy)
    return (
      <Empty text={error ?? 'No stop is kept. Crashes and breakpoint stops appear here, each with a link'} />
    );
  return (
    <div class="view stops">
      <Table columns={['Stop', 'What', 'When', '']} rows={rows} busy={busy} />
    </div>
  );
}
