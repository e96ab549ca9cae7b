import { useComputed, type Signal } from '@preact/signals';
import { useLayoutEffect, useMemo } from 'preact/hooks';
import type { Target } from '../api/types';
import { route } from '../state/route';
import { Empty, OnlyPane } from '../ui/Pane';
import { KeptStop } from './kept/KeptStop';
import { StopList } from './kept/StopList';
import { Session } from './session';
import { Workspace } from './Workspace';

export function Debugger({ status }: { status: Signal<Target> }) {
  const stop = route.stop.value;
  return stop ? (
    <KeptStop key={stop} target={status.peek().name} id={stop} />
  ) : (
    <LiveTarget status={status} />
  );
}

function LiveTarget({ status }: { status: Signal<Target> }) {
  const find = ({ cores }: Target) =>
    route.core.value ? cores.find(({ name }) => name === route.core.value) : cores[0];
  // Only the name is followed here, or every event would redraw every pane.
  const name = useComputed(() => find(status.value)?.name).value;
  const session = useMemo(() => {
    const core = status.peek().cores.find((each) => each.name === name);
    return core && new Session(status, core);
  }, [status, name]);
  useLayoutEffect(() => session?.open(), [session]);

  if (session) return <Workspace session={session} />;
  const { name: target, link } = status.value;
  const text = route.core.value
    ? `${target} has no core called ${route.core.value}`
    : `${target} has reported no cores yet`;
  return (
    <main>
      <div class="view">
        <Empty text={text}>{link.error}</Empty>
      </div>
      <OnlyPane label="Kept stops">
        <StopList target={target} />
      </OnlyPane>
    </main>
  );
}
