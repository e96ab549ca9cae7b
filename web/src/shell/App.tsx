import { useSignalEffect } from '@preact/signals';
import { Debugger } from '../debugger/Debugger';
import { TargetBar } from '../debugger/TargetBar';
import { Lab } from '../lab/Lab';
import { connect, phase, subscription, trouble } from '../state/connection';
import { notices } from '../state/notices';
import { route } from '../state/route';
import { targets } from '../state/targets';
import { Button } from '../ui/Button';
import { dialog } from '../ui/dialogs';
import { Empty } from '../ui/Pane';
import { Header } from './Header';
import { Login } from './Login';
import { Notices } from './Notices';

export function App() {
  useSignalEffect(() => {
    const mark = notices.value.some(({ lasting }) => lasting) ? '(!) ' : '';
    document.title = `${mark}${route.target.value ?? 'Lab'} · decimux`;
  });
  const status = targets.value.get(route.target.value ?? '');
  return (
    <>
      <Header>{status && <TargetBar status={status} />}</Header>
      {phase.value === 'offline' && (
        <div class="banner" role="alert">
          <b>No connection to the server.</b> What you see may be out of date. Reconnecting… {trouble.value}
          <Button label="Try now" onPress={connect} />
        </div>
      )}
      <Content />
      <Notices />
      {dialog.value}
    </>
  );
}

function Content() {
  const name = route.target.value;
  const status = targets.value.get(name ?? '');
  if (phase.value === 'login') return <Login />;
  if (!subscription.value)
    return (
      <main>
        <Empty text="Connecting..." />
      </main>
    );
  // The views read the state once and then follow events, so the right ones must be flowing first.
  const watched = subscription.value.target;
  if (watched ? watched !== name : status) return <main aria-busy />;
  if (!name) return <Lab />;
  if (!status) {
    return (
      <main>
        <Empty text={`There is no target called ${name}`}>
          <a href="#/">See all targets</a>
        </Empty>
      </main>
    );
  }
  return <Debugger key={name} status={status} />;
}
