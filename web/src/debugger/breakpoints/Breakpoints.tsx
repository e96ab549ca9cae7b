import type { Breakpoint } from '../../api/types';
import { controlRefusal } from '../../state/access';
import { Button, perform } from '../../ui/Button';
import { classes, counted } from '../../ui/format';
import { Empty, Tools } from '../../ui/Pane';
import { Table } from '../../ui/Table';
import { AddressLink } from '../AddressLink';
import type { Session } from '../session';
import { lineText } from '../words';
import { askToAdd, askToChange, nameOf } from './dialogs';

function stopsOn({ kind, length, count, hardware, compare, mask, once, copies = [] }: Breakpoint) {
  const isRange = kind !== 'execute' && (!compare || compare === 'outside');
  const comparison = compare && [compare.replaceAll('_', ' '), mask].join(' ').trim();
  return [
    kind,
    hardware && 'hardware',
    comparison,
    isRange && `${length} B`,
    count > 1 && `every ${count}`,
    once && 'once',
    copies.length > 0 && counted(copies.length + 1, 'copy', 'copies'),
  ]
    .filter(Boolean)
    .join(', ');
}

function Place({ breakpoint }: { breakpoint: Breakpoint }) {
  const { place, symbol, source, lost, condition, log, disabled } = breakpoint;
  return (
    <div class={classes('wrap', disabled && 'muted')} title={place ?? undefined}>
      <div class="mono">
        {lost ? nameOf(breakpoint) : symbol} <span class="muted">{!lost && lineText(source)}</span>
      </div>
      {lost && <div class="bad">Lost: {lost}</div>}
      {condition && (
        <div class="mono">
          <span class="keyword">if</span> {condition}
        </div>
      )}
      {log && (
        <div class="mono">
          <span class="keyword">log</span> {log}
        </div>
      )}
    </div>
  );
}

function cells(session: Session, breakpoint: Breakpoint) {
  const { id, address, kind, hits, user, lost, disabled } = breakpoint;
  const name = nameOf(breakpoint);
  const refusal =
    controlRefusal(session.target.value) ??
    (breakpoint.debugger ? `It belongs to a debugger of ${user}; change it there` : undefined);
  function onSwitch(event: Event) {
    // The box shows what the server has, and so changes only with its event.
    event.preventDefault();
    void perform({
      refusal,
      onPress: () => session.control('change_breakpoint', { id, enabled: !!disabled }),
    });
  }
  return [
    <input
      type="checkbox"
      aria-label={`Enable ${name}`}
      title={refusal}
      checked={!disabled}
      onClick={onSwitch}
    />,
    !lost && <AddressLink session={session} address={address} isData={kind !== 'execute'} />,
    <Place breakpoint={breakpoint} />,
    <span class="wrap">{stopsOn(breakpoint)}</span>,
    hits,
    user,
    <>
      <Button
        label={`Edit ${name}`}
        icon="edit"
        iconOnly
        refusal={refusal}
        onPress={() => askToChange(session, breakpoint)}
      />
      <Button
        label={`Remove ${name}`}
        icon="close"
        iconOnly
        refusal={refusal}
        onPress={() => session.control('remove_breakpoint', { id })}
      />
    </>,
  ];
}

export function Breakpoints({ session }: { session: Session }) {
  const fired = session.core.value.stop?.breakpoints ?? [];
  const rows = session.breakpoints.value.map((each) => ({
    key: each.id,
    current: fired.includes(each.id),
    cells: cells(session, each),
  }));
  return (
    <>
      <Tools>
        <Button
          label="Add breakpoint"
          refusal={session.refusal('breakpoints')}
          onPress={() => askToAdd(session, 'breakpoint')}
        />
        <Button
          label="Add watchpoint"
          refusal={session.refusal('watchpoints')}
          onPress={() => askToAdd(session, 'watchpoint')}
        />
      </Tools>
      {rows.length > 0 ? (
        <div class="view breakpoints">
          <Table columns={['On', 'Address', 'Place', 'Stops on', 'Hits', 'Owner', '']} rows={rows} />
        </div>
      ) : (
        <Empty text="No breakpoints. Click the margin beside a line or an instruction, or press F9" />
      )}
    </>
  );
}
