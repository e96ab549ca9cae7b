import { useLayoutEffect, useMemo, useState } from 'preact/hooks';
import type { Schemas } from '../../api/types';
import { classes } from '../../ui/format';
import { ROW_HEIGHT, rowsForKey, useFit } from '../../ui/rows';
import type { Session } from '../session';
import { Gutter } from './Gutter';
import { highlight } from './highlight';

/** Lines drawn beyond each edge, so that scrolling finds them there. */
const MARGIN_LINES = 10;

interface Props {
  session: Session;
  source: Schemas['Source'];
  cursorLine?: number;
  pcLine?: number;
  busy: boolean;
}

export function SourceText({ session, source, cursorLine, pcLine, busy }: Props) {
  const { ref, element, rows } = useFit();
  const [firstVisible, setFirstVisible] = useState(0);
  const lines = useMemo(() => highlight(source.file, source.text ?? ''), [source]);
  const starts = useMemo(() => {
    const found = new Map<number, number[]>();
    for (const { line, address } of source.lines)
      found.set(line, [...(found.get(line) ?? []), Number(address)]);
    return new Map([...found].sort(([a], [b]) => a - b));
  }, [source]);

  const reveals = session.reveals.value;
  useLayoutEffect(() => {
    if (!element || !cursorLine || rows === 0 || busy) return;
    const row = cursorLine - 1 - element.scrollTop / ROW_HEIGHT;
    if (row >= 0 && row <= rows - 2) return;
    element.scrollTop = (cursorLine - 1 - Math.floor(rows / 3)) * ROW_HEIGHT;
    setFirstVisible(Math.floor(element.scrollTop / ROW_HEIGHT));
  }, [element, cursorLine, rows, reveals, busy]);

  function select(line?: number) {
    const address = starts.get(line ?? 0)?.[0];
    if (address !== undefined) session.moveCursor(address);
  }

  /** The cursor is an address, so it moves between the lines that have code. */
  function onKeyDown(event: KeyboardEvent) {
    const move = rowsForKey(event.key, rows);
    if (!move) return;
    event.preventDefault();
    const [wanted, withCode] = [(cursorLine ?? firstVisible) + move, [...starts.keys()]];
    if (move > 0) select(withCode.find((line) => line >= wanted) ?? withCode.at(-1));
    else select(withCode.findLast((line) => line <= wanted) ?? withCode[0]);
  }

  /** A breakpoint in the middle of a line shows on that line too. */
  const addressesOf = (line: number) => [
    ...(starts.get(line) ?? []),
    ...session.breakpoints.value.flatMap((each) =>
      each.source?.file === source.file && each.source.line === line ? [Number(each.address)] : [],
    ),
  ];

  const first = Math.max(0, firstVisible - MARGIN_LINES);
  return (
    <div
      ref={ref}
      class={classes('listing source mono', session.core.value.state !== 'stopped' && 'moved-on')}
      role="grid"
      tabIndex={0}
      aria-label="Lines"
      aria-busy={busy}
      aria-activedescendant={`line-${cursorLine}`}
      onScroll={(event) => setFirstVisible(Math.floor(event.currentTarget.scrollTop / ROW_HEIGHT))}
      onKeyDown={onKeyDown}
    >
      <div
        class="lines"
        style={{ height: `${lines.length * ROW_HEIGHT}px`, paddingTop: `${first * ROW_HEIGHT}px` }}
      >
        {lines.slice(first, firstVisible + rows + MARGIN_LINES).map((tokens, index) => {
          const line = first + index + 1;
          return (
            <div
              key={line}
              id={`line-${line}`}
              role="row"
              class="row"
              aria-current={line === pcLine}
              aria-selected={line === cursorLine}
              onClick={() => select(line)}
            >
              <Gutter session={session} addresses={addressesOf(line)} place={`line ${line}`} />
              <span class={classes('line-number', starts.has(line) && 'has-code')}>{line}</span>
              <span role="gridcell">
                {tokens.map(({ text, kind }, at) => (
                  <span key={at} class={kind}>
                    {text}
                  </span>
                ))}
              </span>
            </div>
          );
        })}
      </div>
    </div>
  );
}
