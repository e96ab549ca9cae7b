import { useLayoutEffect, useState } from 'preact/hooks';
import type { Schemas } from '../../api/types';
import { lack } from '../../state/access';
import { amendRoute, pushRoute, route } from '../../state/route';
import { Button } from '../../ui/Button';
import { hexAddress, parseAddress } from '../../ui/format';
import { Empty, Tools } from '../../ui/Pane';
import { Select } from '../../ui/Select';
import { useQuery } from '../../ui/useQuery';
import { GoTo } from '../GoTo';
import type { Session } from '../session';
import { askToDownload } from './download';
import { HexGrid } from './HexGrid';

/** Slow enough to leave most of a serial link to others. */
const LIVE_INTERVAL_MS = 500;

/** Where to open: at the program's first variable, or else at its code. */
async function firstPlace(session: Session): Promise<number> {
  const { symbols } = await session.read('list_symbols', {});
  const variable = symbols.find((symbol) => !symbol.function && symbol.size > 0);
  return parseAddress(variable?.address ?? session.core.peek().program?.entry) ?? session.pc.peek() ?? 0;
}

export function Memory({ session }: { session: Session }) {
  const core = session.core.value;
  const space: Schemas['Space'] =
    core.spaces.find((each) => each === route.space.value) ?? core.spaces[0] ?? 'main';
  const chosen = parseAddress(route.memory.value);
  const needsStart = chosen === undefined && space === 'main';
  const start = useQuery(needsStart && (() => firstPlace(session)), [session.versions.program.value]);
  const cursor = chosen ?? (needsStart ? start.value : 0);

  const [isLive, setLive] = useState(false);
  const [polls, setPolls] = useState(0);
  const isPolling = isLive && core.state !== 'stopped';
  useLayoutEffect(() => {
    if (!isPolling) return;
    const timer = setInterval(() => document.hidden || setPolls((count) => count + 1), LIVE_INTERVAL_MS);
    return () => clearInterval(timer);
  }, [isPolling]);

  const lacking = lack(core, 'read_memory');
  if (lacking) return <Empty text={lacking} />;
  return (
    <>
      <Tools>
        {core.spaces.length > 1 && (
          <Select
            label="Address space"
            value={space}
            options={core.spaces}
            onChange={(space) => amendRoute({ space, memory: undefined })}
          />
        )}
        <GoTo
          session={session}
          label="Go to memory"
          keys="Ctrl+M"
          onGo={(address) => pushRoute({ memory: hexAddress(address) })}
        />
        <label class="choice" title="Read the visible bytes twice a second while the core runs">
          <input type="checkbox" checked={isLive} onChange={() => setLive(!isLive)} /> Live
        </label>
        <Button label="Read again" icon="refresh" iconOnly onPress={() => setPolls(polls + 1)} />
        <Button
          label="Download a range"
          icon="download"
          iconOnly
          onPress={() => askToDownload(session, space, cursor ?? 0)}
        />
      </Tools>
      {cursor === undefined ? (
        <div aria-busy={start.busy} />
      ) : (
        <HexGrid
          key={space}
          session={session}
          space={space}
          cursor={cursor}
          version={session.versions.memory.value + polls}
        />
      )}
    </>
  );
}
