import type { PowerAction, Target } from '../api/types';
import { lockId } from '../locks/holding';
import { controlRefusal } from '../state/access';
import { call } from '../state/connection';
import { pushRoute } from '../state/route';
import { Button, perform, type Action } from '../ui/Button';
import { confirm, dialog, Dialog } from '../ui/dialogs';
import { capital } from '../ui/format';
import { StateBadge } from '../ui/StateBadge';
import { Tabs, type Tab } from '../ui/Tabs';
import { useKeys } from '../ui/useKeys';
import { toggleAtCursor } from './breakpoints/places';
import { LoadDialog } from './program/LoadDialog';
import { isStepping, runActions } from './runActions';
import type { Session } from './session';

export const ALL_COGS = 'cogs';

function PowerDialog({ target: { name, power = [] } }: { target: Target }) {
  const submit = (form: FormData) =>
    call('power', { action: form.get('action') as PowerAction }, { target: name, lock: lockId(name) });
  return (
    <Dialog title={`Power of ${name}`} action="Switch" submit={submit}>
      {power.map((action) => (
        <label key={action} class="choice">
          <input type="radio" name="action" value={action} required /> {capital(action)}
        </label>
      ))}
    </Dialog>
  );
}

function CoreTabs({ session, showsCogs }: Props) {
  const target = session.target.value;
  const { cores } = target;
  const tabs: Tab[] = cores.map((core) => ({
    id: core.name,
    label: (
      <StateBadge
        state={isStepping(target, core) ? 'stopped' : core.state}
        text={core.name}
        title={core.arch}
      />
    ),
  }));
  if (cores.length > 1 && session.core.value.spaces.includes('cog'))
    tabs.unshift({ id: ALL_COGS, label: 'All cogs' });
  function select(id: string) {
    if (id === ALL_COGS) pushRoute({ view: ALL_COGS });
    else if (id === session.name) pushRoute({ view: undefined });
    else pushRoute({ core: id, view: undefined, address: undefined, memory: undefined, space: undefined });
  }
  return <Tabs label="Cores" tabs={tabs} selected={showsCogs ? ALL_COGS : session.name} onSelect={select} />;
}

interface Props {
  session: Session;
  showsCogs: boolean;
}

export function Toolbar({ session, showsCogs }: Props) {
  const [target, core, cursor] = [session.target.value, session.core.value, session.cursor.value];
  const actions = runActions(target, core, cursor, session.frame.value);
  const motions: Action[] = Object.values(actions);
  const reset: Action = {
    label: 'Reset',
    icon: 'reset',
    keys: 'Ctrl+Shift+F5',
    refusal: session.refusal('reset'),
    onPress: () =>
      confirm(
        `Reset ${target.name}`,
        'Every core starts over, and the running program is lost.',
        'Reset',
        () => session.control('reset', {}),
      ),
  };
  const load: Action = {
    label: 'Load',
    icon: 'load',
    keys: 'Ctrl+O',
    refusal: session.refusal('load'),
    onPress: () => (dialog.value = <LoadDialog session={session} />),
  };
  const toggle = {
    refusal: session.refusal('breakpoints'),
    onPress: () => toggleAtCursor(session),
  };

  // A held key must not pile up steps that go on after it is let go.
  const onKey = (action: Action) => (event: KeyboardEvent) =>
    (event.repeat && isStepping(target, core)) || perform(action);
  useKeys({
    ...Object.fromEntries([...motions, reset, load].map((action) => [action.keys, onKey(action)])),
    F9: () => perform(toggle),
    '.': () => perform({ onPress: () => session.showPc() }),
  });

  return (
    <div class="bar toolbar">
      <div class="group" role="group" aria-label="Execution">
        <Button {...actions.run} />
        <Button {...actions.halt} />
        <Button {...actions.toCursor} />
      </div>
      <div class="group" role="group" aria-label="Steps by line">
        <span class="caption">Line</span>
        <Button {...actions.intoLine} />
        <Button {...actions.overLine} />
        <Button {...actions.out} />
      </div>
      <div class="group" role="group" aria-label="Steps by instruction">
        <span class="caption">Instruction</span>
        <Button {...actions.step} />
        <Button {...actions.over} />
      </div>
      <div class="group">
        <Button {...reset} />
        <Button {...load} />
        {!!target.power?.length && (
          <Button
            label="Power"
            icon="power"
            refusal={controlRefusal(target)}
            onPress={() => (dialog.value = <PowerDialog target={target} />)}
          />
        )}
      </div>
      <CoreTabs session={session} showsCogs={showsCogs} />
    </div>
  );
}
