import { useLayoutEffect, useState } from 'preact/hooks';
import type { ServerEvent } from '../../api/types';
import { listen } from '../../state/connection';
import { Button } from '../../ui/Button';
import { byteSize, duration } from '../../ui/format';
import { ownLoad } from './loading';

type Loading = Extract<ServerEvent, { type: 'loading' }>;

function timeLeft(first: Loading, last: Loading): string {
  const rate = (last.done - first.done) / (Date.parse(last.time) - Date.parse(first.time));
  return rate > 0 && Number.isFinite(rate) ? `, ${duration((last.total - last.done) / rate)} left` : '';
}

/** Everyone sees a load; the tab that started it can cancel it. */
export function LoadProgress({ target }: { target: string }) {
  const [seen, setSeen] = useState<{ first: Loading; last: Loading }>();
  useLayoutEffect(() => {
    function receive(event: ServerEvent) {
      if (event.type !== 'loading' || event.target !== target) return;
      const hasEnded = event.error || event.done === event.total;
      setSeen((known) => (hasEnded ? undefined : { first: known?.first ?? event, last: event }));
    }
    return listen(receive, () => setSeen(undefined));
  }, [target]);

  const own = ownLoad.value?.target === target ? ownLoad.value : null;
  if (!own && !seen) return null;
  const last = seen?.last;
  return (
    <div class="progress" role="group" aria-label="Loading">
      <b class="clip">{own ? `Loading ${own.name}` : `${last?.user} is loading ${last?.name}`}</b>
      {last ? (
        <progress class="grow" aria-label="Progress" value={last.done} max={last.total} />
      ) : (
        <progress class="grow" aria-label="Progress" />
      )}
      {seen && (
        <span class="figures">
          {byteSize(seen.last.done)} of {byteSize(seen.last.total)}
          {timeLeft(seen.first, seen.last)}
        </span>
      )}
      {own && <Button label="Cancel" onPress={own.cancel} />}
    </div>
  );
}
