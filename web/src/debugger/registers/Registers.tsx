import { useRef, useState } from 'preact/hooks';
import { lack } from '../../state/access';
import { Button } from '../../ui/Button';
import { classes } from '../../ui/format';
import { Empty, Tools } from '../../ui/Pane';
import { Select } from '../../ui/Select';
import { useQuery } from '../../ui/useQuery';
import type { Session } from '../session';
import { RegisterCell } from './RegisterCell';
import { NOTATIONS, valueParts, type Notation } from './values';

type Values = Record<string, string>;

/** A value longer than this takes a whole row, and does not widen the other cells. */
const LONGEST_IN_COLUMN = 20;

/** Reads one bank, and remembers how it stood at the stop before. */
function useBank(session: Session, group: string, enabled: boolean) {
  const history = useRef(new Map<string, { stops: number; values: Values; before?: Values }>()).current;
  async function read() {
    const stops = session.stops.peek();
    const { state } = session.core.peek();
    const { registers: values } = await session.read('read_registers', { group });
    const last = history.get(group);
    const bank = {
      stops,
      values,
      before: last?.stops === stops ? (last.before ?? last.values) : last?.values,
    };
    // A read that the next step has overtaken may hold the values of either stop.
    if (session.stops.peek() === stops && session.core.peek().state === state) history.set(group, bank);
    return bank;
  }
  return useQuery(enabled && read, [group, session.versions.registers.value]);
}

/** The cells are one stop for Tab, and the arrow keys move among them. */
function moveFocus(event: KeyboardEvent) {
  const cells = [...(event.currentTarget as HTMLElement).querySelectorAll('button')];
  const index = cells.indexOf(event.target as HTMLButtonElement);
  const left = cells[index]?.parentElement?.offsetLeft;
  const inColumn = (cell: HTMLElement) => cell.parentElement?.offsetLeft === left;
  const next = {
    ArrowLeft: cells[index - 1],
    ArrowRight: cells[index + 1],
    ArrowUp: cells.slice(0, index).findLast(inColumn),
    ArrowDown: cells.slice(index + 1).find(inColumn),
  }[event.key];
  if (index < 0 || !next || event.altKey) return;
  event.preventDefault();
  next.focus();
}

export function Registers({ session, firstGroup = 'general' }: { session: Session; firstGroup?: string }) {
  const core = session.core.value;
  const lacking = lack(core, 'read_registers');
  const [chosen, setGroup] = useState(firstGroup);
  const [notation, setNotation] = useState<Notation>('natural');
  const table = useQuery(() => session.read('describe_registers', {}), [session.versions.program.value]);
  const all = table.value?.registers ?? [];
  const groups = [...new Set(all.map((each) => each.group))];
  const group = groups.includes(chosen) ? chosen : (groups[0] ?? chosen);
  const bank = useBank(session, group, !lacking);
  if (lacking) return <Empty text={lacking} />;

  const cells = all.flatMap((register) => {
    const [value, before] = [bank.value?.values[register.name], bank.value?.before?.[register.name]];
    if (register.group !== group || value === undefined) return [];
    const parts = valueParts(register, BigInt(value), notation);
    const length = parts.join(' ').length;
    return { register, value, before, parts, length, isWide: parts.length > 2 || length > LONGEST_IN_COLUMN };
  });
  const nameWidth = Math.max(0, ...cells.map(({ register }) => register.name.length));
  const valueWidth = Math.max(8, ...cells.map(({ length, isWide }) => (isWide ? 0 : length)));
  return (
    <>
      <Tools>
        <Select label="Bank" value={group} options={groups} onChange={setGroup} />
        <Select label="Notation" value={notation} options={NOTATIONS} onChange={setNotation} />
        <Button label="Read again" icon="refresh" iconOnly onPress={() => session.refresh()} />
      </Tools>
      {bank.error ? (
        <Empty text={bank.error} />
      ) : (
        <div
          class={classes('registers scroll mono', core.state !== 'stopped' && 'moved-on')}
          style={{ '--name': `${nameWidth}ch`, '--value': `${valueWidth}ch` }}
          aria-busy={bank.busy || table.busy}
          onKeyDown={moveFocus}
        >
          {cells.map((cell, index) => (
            <RegisterCell
              key={cell.register.name}
              session={session}
              notation={notation}
              isFirst={index === 0}
              {...cell}
            />
          ))}
        </div>
      )}
    </>
  );
}
