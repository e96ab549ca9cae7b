import { useLayoutEffect, useMemo, useState } from 'preact/hooks';
import { messageOf } from '../../api/error';
import type { Instruction } from '../../api/types';
import { lack } from '../../state/access';
import { Button } from '../../ui/Button';
import { clamp, classes, hex } from '../../ui/format';
import { Empty, Tools } from '../../ui/Pane';
import { rowsForKey, useFit, useTop, useWheel } from '../../ui/rows';
import { instructionSpot } from '../breakpoints/places';
import { GoTo } from '../GoTo';
import { RowCache, useRows } from '../rowCache';
import type { Session } from '../session';
import { lineText } from '../words';
import { codeRows } from './addresses';
import { Gutter } from './Gutter';

/** Rows that are kept in sight beyond the cursor. */
const CONTEXT_ROWS = 2;

export function Disassembly({ session }: { session: Session }) {
  const [error, setError] = useState('');
  const version = session.versions.code.value;
  const isLost = session.cursor.value === undefined;
  const lacking = lack(session.core.value, 'disassemble');
  const canAsk = !lacking || session.pc.value !== undefined;
  useLayoutEffect(() => {
    if (isLost && canAsk) session.showPc().catch((failure) => setError(messageOf(failure)));
  }, [session, isLost, canAsk, version]);

  return (
    <>
      <Tools>
        <GoTo session={session} label="Go to code" keys="Ctrl+G" onGo={(address) => session.jump(address)} />
        <Button label="PC" keys="." onPress={() => session.showPc()} />
      </Tools>
      {lacking ? (
        <Empty text={lacking} />
      ) : isLost ? (
        error && <Empty text={error} />
      ) : (
        <Listing session={session} />
      )}
    </>
  );
}

function Listing({ session }: { session: Session }) {
  const { word_addressed_below, state } = session.core.value;
  const { rowOf, addressOf, last } = codeRows(word_addressed_below);
  const { ref, rows: count } = useFit();
  const cursor = rowOf(session.cursor.value ?? 0);
  const inRange = (top: number) => clamp(top, 0, last - count + 1);
  const [top, moveTop] = useTop([cursor, count, session.reveals.value], (top) => {
    if (count === 0) return undefined;
    if (top === undefined || cursor < top - 1 || cursor > top + count)
      return inRange(cursor - Math.floor(count / 3));
    const context = count > 4 * CONTEXT_ROWS ? CONTEXT_ROWS : 0;
    return inRange(clamp(top, cursor - count + 1 + context, cursor - context));
  });
  const onWheel = useWheel((rows) => moveTop((top) => inRange(top + rows)));

  const cache = useMemo(
    () =>
      new RowCache(
        async (address, count) => (await session.read('disassemble', { address, count })).instructions,
      ),
    [session],
  );
  const addresses =
    top === undefined ? [] : Array.from({ length: count }, (_, index) => addressOf(top + index));
  const { rows, busy } = useRows(cache, addresses, session.versions.code.value);

  const failure = rows.every((row) => row.error) && rows[0]?.error;

  function onKeyDown(event: KeyboardEvent) {
    const move = rowsForKey(event.key, count);
    const target = event.key === 'Enter' && cache.get(addressOf(cursor))?.value?.target;
    if (move) session.moveCursor(addressOf(clamp(cursor + move, 0, last)));
    else if (target) session.jump(Number(target));
    else return;
    event.preventDefault();
  }

  return (
    <div class="view instructions">
      <div
        ref={ref}
        class={classes('listing code mono', state !== 'stopped' && 'moved-on')}
        role="grid"
        tabIndex={0}
        aria-label="Instructions"
        aria-busy={busy || count === 0}
        aria-activedescendant={
          addresses.includes(addressOf(cursor)) ? `code-${addressOf(cursor)}` : undefined
        }
        onWheel={onWheel}
        onKeyDown={onKeyDown}
      >
        {rows.map(({ address, value, error }, index) => (
          <div
            key={address}
            id={`code-${address}`}
            role="row"
            class={classes('row', value?.symbol && !value.symbol.includes('+') && 'entry')}
            aria-current={address === session.pc.value}
            aria-selected={rowOf(address) === cursor}
            title={error ?? [value?.symbol, lineText(value?.source), value?.bytes].filter(Boolean).join('  ')}
            onClick={() => session.moveCursor(address)}
          >
            <Gutter session={session} spot={instructionSpot(session, address)} label={hex(address)} />
            <span class="address" role="gridcell">
              {hex(address)}
            </span>
            {value && <InstructionCells session={session} instruction={value} isTop={index === 0} />}
            {error && (
              <span class="muted" role="gridcell">
                ??
              </span>
            )}
          </div>
        ))}
      </div>
      {failure && <Empty text={failure} />}
    </div>
  );
}

interface CellProps {
  session: Session;
  instruction: Instruction;
  /** The top row names its function, as the start of that may be out of sight. */
  isTop: boolean;
}

function InstructionCells({ session, instruction, isTop }: CellProps) {
  const { text, symbol, bytes, target, target_symbol } = instruction;
  // The Propeller 2 puts its condition first.
  const [, mnemonic, operands] = /^((?:(?:if_\w+|_ret_)\s+)?\S*)\s*(.*)$/.exec(text) ?? [];
  const [name, offset] = symbol?.split(/(?=\+0x[\da-f]+$)/) ?? [];
  function follow(event: Event) {
    event.stopPropagation();
    session.jump(Number(target));
  }
  return (
    <>
      <span class="bytes" role="gridcell">
        {bytes}
      </span>
      {symbol && (
        <span class="symbol" role="gridcell">
          {(isTop || !offset) && <span class="clip">{name}</span>}
          {offset}
        </span>
      )}
      <span class="clip" role="gridcell">
        <span class="mnemonic">{mnemonic} </span>
        {operands}{' '}
        {target && (
          <button
            type="button"
            class="link"
            tabIndex={-1}
            title={`Go to ${target_symbol ?? target} (Enter)`}
            onClick={follow}
          >
            →{target_symbol}
          </button>
        )}
      </span>
    </>
  );
}
