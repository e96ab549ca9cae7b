import { useCallback, useMemo, useState } from 'preact/hooks';
import type { Schemas } from '../../api/types';
import { amendRoute } from '../../state/route';
import { clamp, fromBase64, hexAddress, LAST_ADDRESS } from '../../ui/format';
import { rowsForKey, useFit, useTop, useWheel } from '../../ui/rows';
import { RowCache, useRows } from '../rowCache';
import type { Session } from '../session';
import { HexRow } from './HexRow';
import { Inspector } from './Inspector';
import { useByteEditor, type Column } from './useByteEditor';

/** The pixels that a row of 16 bytes needs. A narrower pane shows 8. */
const WIDE_ROW = 556;
const LONGEST_VALUE = 4;

const moveTo = (address: number) => amendRoute({ memory: hexAddress(clamp(address, 0, LAST_ADDRESS)) });

interface Props {
  session: Session;
  space: Schemas['Space'];
  cursor: number;
  version: number;
}

export function HexGrid({ session, space, cursor, version }: Props) {
  const { ref, rows: count, width } = useFit();
  const size = width < WIDE_ROW ? 8 : 16;
  const cursorRow = cursor - (cursor % size);
  const inRange = (top: number) => clamp(top - (top % size), 0, LAST_ADDRESS + 1 - count * size);
  const [top, moveTop] = useTop([cursor, count, size], (top) => {
    if (count === 0) return undefined;
    const isFar = top === undefined || cursorRow < top - size || cursorRow > top + count * size;
    return inRange(isFar ? cursorRow : clamp(top, cursorRow - (count - 1) * size, cursorRow));
  });
  const onWheel = useWheel((rows) => moveTop((top) => inRange(top + rows * size)));

  const cache = useMemo(() => {
    return new RowCache(async (address, count) => {
      // Rows are read unasked, at each stop, so they must have no effects.
      const range = { address, length: count * size, space, no_io: true };
      const bytes = fromBase64((await session.read('read_memory', range)).data);
      return Array.from({ length: count }, (_, index) => bytes.subarray(index * size, (index + 1) * size));
    });
  }, [session, space, size]);
  const addresses = top === undefined ? [] : Array.from({ length: count }, (_, index) => top + index * size);
  const { rows, busy } = useRows(cache, addresses, version);
  const byteAt = (address: number) => cache.get(address - (address % size))?.value?.[address % size];

  const [column, setColumn] = useState<Column>('hex');
  const editor = useByteEditor(session, space, column, cursor, moveTo);
  const mark = { index: cursor % size, column, text: editor.firstDigit && `${editor.firstDigit}_` };
  const onPick = useCallback((address: number, column: Column) => (setColumn(column), moveTo(address)), []);

  function onKeyDown(event: KeyboardEvent) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key] ?? size * (rowsForKey(event.key, count) ?? 0);
    if (move) moveTo(cursor + move);
    else if (event.key === 'Enter') setColumn(column === 'hex' ? 'text' : 'hex');
    else if (!editor.type(event.key)) return;
    event.preventDefault();
  }

  return (
    <>
      <div
        ref={ref}
        class="listing memory mono"
        role="grid"
        tabIndex={0}
        data-typing
        aria-label="Bytes"
        aria-busy={busy || count === 0}
        aria-activedescendant={addresses.includes(cursorRow) ? 'memory-cursor' : undefined}
        onWheel={onWheel}
        onKeyDown={onKeyDown}
        onPaste={(event) => editor.paste(event.clipboardData?.getData('text') ?? '')}
      >
        {rows.map((row) => (
          <HexRow
            key={row.address}
            {...row}
            size={size}
            cursor={row.address === cursorRow ? mark : undefined}
            onPick={onPick}
          />
        ))}
      </div>
      <Inspector
        session={session}
        address={cursor}
        hasSymbols={space === 'main'}
        bytes={Array.from({ length: LONGEST_VALUE }, (_, index) => byteAt(cursor + index))}
        error={rows.find((row) => row.error)?.error}
      />
    </>
  );
}
