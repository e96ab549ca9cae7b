import { useMemo } from 'preact/hooks';
import { classes, hex } from '../../ui/format';
import type { Column } from './useByteEditor';

interface Props {
  address: number;
  size: number;
  value?: Uint8Array;
  previous?: Uint8Array;
  error?: string;
  /** Only for the row that holds it. `text` is a half-typed byte. */
  cursor?: { index: number; column: Column; text?: string };
  onPick: (address: number, column: Column) => void;
}

function cellText(byte: number | undefined, column: Column): string {
  if (column === 'hex') return byte === undefined ? '--' : hex(byte, 2);
  if (byte === undefined) return ' ';
  return byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : '·';
}

function draw({ address, size, value, previous, error, cursor, onPick }: Props) {
  const cells = (column: Column) =>
    Array.from({ length: size }, (_, index) => {
      const [byte, isCursor] = [value?.[index], index === cursor?.index];
      const isActive = isCursor && column === cursor?.column;
      const isChanged = byte !== undefined && previous && previous[index] !== byte;
      return (
        <span
          key={index}
          id={isActive ? 'memory-cursor' : undefined}
          role="gridcell"
          aria-selected={isActive}
          class={classes(isCursor && 'cursor', isChanged && 'changed', !byte && 'zero')}
          onMouseDown={() => onPick(address + index, column)}
        >
          {(isActive && cursor?.text) || cellText(byte, column)}
        </span>
      );
    });
  return (
    <div class="row" role="row" title={error}>
      <span class="address" role="rowheader">
        {hex(address)}
      </span>
      <span class="hex">{cells('hex')}</span>
      <span class="text">{cells('text')}</span>
    </div>
  );
}

/** A step changes few rows, and these cells are most of the page, so a row is kept while its content is. */
export function HexRow(props: Props) {
  const { address, size, value, previous, error, cursor, onPick } = props;
  const content = JSON.stringify([address, size, value?.join(), previous?.join(), error, cursor]);
  // eslint-disable-next-line react-hooks/exhaustive-deps -- `content` stands for the props.
  return useMemo(() => draw(props), [content, onPick]);
}
