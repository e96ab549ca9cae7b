import { useMemo, useState } from 'preact/hooks';
import type { Schemas } from '../../api/types';
import { amendRoute } from '../../state/route';
import { clamp, classes, fromBase64, hex, hexAddress, LAST_ADDRESS } from '../../ui/format';
import { rowsForKey, useFit, useTop, useWheel } from '../../ui/rows';
import { RowCache, useRows, type Row } from '../rowCache';
import type { Session } from '../session';
import { Inspector } from './Inspector';
import { useByteEditor, type Column } from './useByteEditor';

/** The pixels that a row of 16 bytes needs. A narrower pane shows 8. */
const WIDE_ROW = 580;
const LONGEST_VALUE = 4;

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
      const bytes = fromBase64(
        (await session.read('read_memory', { address, length: count * size, space })).data,
      );
      return Array.from({ length: count }, (_, index) => bytes.subarray(index * size, (index + 1) * size));
    });
  }, [session, space, size]);
  const addresses = top === undefined ? [] : Array.from({ length: count }, (_, index) => top + index * size);
  const { rows, busy } = useRows(cache, addresses, version);
  const byteAt = (address: number) => cache.get(address - (address % size))?.value?.[address % size];

  const [column, setColumn] = useState<Column>('hex');
  const moveTo = (address: number) => amendRoute({ memory: hexAddress(clamp(address, 0, LAST_ADDRESS)) });
  const editor = useByteEditor(session, space, column, cursor, moveTo);

  function onKeyDown(event: KeyboardEvent) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key] ?? size * (rowsForKey(event.key, count) ?? 0);
    if (move) moveTo(cursor + move);
    else if (event.key === 'Enter') setColumn(column === 'hex' ? 'text' : 'hex');
    else if (!editor.type(event.key)) return;
    event.preventDefault();
  }

  function cells({ address, value, previous }: Partial<Row<Uint8Array>> & { address: number }, kind: Column) {
    return Array.from({ length: size }, (_, index) => {
      const [byte, isCursor] = [value?.[index], address + index === cursor];
      const isActive = isCursor && kind === column;
      const isChanged = byte !== undefined && previous && previous[index] !== byte;
      return (
        <span
          key={index}
          id={isActive ? 'memory-cursor' : undefined}
          role="gridcell"
          aria-selected={isActive}
          class={classes(isCursor && 'cursor', isChanged && 'changed', !byte && 'zero')}
          onMouseDown={() => (setColumn(kind), moveTo(address + index))}
        >
          {isActive && editor.firstDigit ? `${editor.firstDigit}_` : cellText(byte, kind)}
        </span>
      );
    });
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
        aria-activedescendant="memory-cursor"
        onWheel={onWheel}
        onKeyDown={onKeyDown}
        onPaste={(event) => editor.paste(event.clipboardData?.getData('text') ?? '')}
      >
        {rows.map((row) => (
          <div key={row.address} class="row" role="row" title={row.error}>
            <span class="address" role="rowheader">
              {hex(row.address)}
            </span>
            <span class="hex">{cells(row, 'hex')}</span>
            <span class="text">{cells(row, 'text')}</span>
          </div>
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

function cellText(byte: number | undefined, column: Column): string {
  if (column === 'hex') return byte === undefined ? '--' : hex(byte, 2);
  if (byte === undefined) return ' ';
  return byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : '·';
}
