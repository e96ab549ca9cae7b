import { useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import type { Schemas } from '../../api/types';
import { classes } from '../../ui/format';
import { ROW_HEIGHT, rowsForKey, useFit } from '../../ui/rows';
import { lineSpot } from '../breakpoints/places';
import type { Inspection } from '../variables/inspection';
import { useFind } from './find';
import { Gutter } from './Gutter';
import { highlight } from './highlight';
import { useHover } from './hover';
import { LineText } from './LineText';

/** Lines drawn beyond each edge, so that scrolling finds them there. */
const MARGIN_LINES = 10;

interface Props {
  inspection: Inspection;
  source: Schemas['Source'];
  cursorLine?: number;
  pcLine?: number;
  /** Where the file opens if the cursor is not in it. */
  firstLine?: number;
  busy: boolean;
}

export function SourceText({ inspection, source, cursorLine, pcLine, firstLine, busy }: Props) {
  const { session } = inspection;
  const { file, text } = source;
  const { ref, element, rows } = useFit();
  const [firstVisible, setFirstVisible] = useState(0);
  const lines = useMemo(() => highlight(file, text ?? ''), [file, text]);
  const texts = useMemo(() => lines.map((tokens) => tokens.map((token) => token.text).join('')), [lines]);
  // The first address of each line wins, as it is entered last.
  const starts = useMemo(
    () => new Map(source.lines.toReversed().map(({ line, address }) => [line, Number(address)])),
    [source],
  );

  function reveal(line: number) {
    if (!element) return;
    const row = line - 1 - element.scrollTop / ROW_HEIGHT;
    if (row >= 0 && row <= rows - 2) return;
    element.scrollTop = (line - 1 - Math.floor(rows / 3)) * ROW_HEIGHT;
    setFirstVisible(Math.floor(element.scrollTop / ROW_HEIGHT));
  }

  // Each move of the cursor scrolls once, so that nothing else takes the user from what they are reading.
  const revealed = useRef<string>(undefined);
  const move = `${session.reveals.value} ${cursorLine}`;
  useLayoutEffect(() => {
    if (rows === 0 || busy || revealed.current === move) return;
    const line = cursorLine ?? (revealed.current ? undefined : firstLine);
    revealed.current = move;
    if (line) reveal(line);
  });

  const linesWithCode = () => [...starts.keys()].sort((a, b) => a - b);

  /** A match on a line without code takes the address of the next that has some, as a breakpoint would. */
  function goToMatch(line: number) {
    reveal(line);
    const withCode = linesWithCode();
    const address = starts.get(withCode.find((each) => each >= line) ?? withCode.at(-1) ?? 0);
    if (address !== undefined) session.moveCursor(address, { file, line });
  }

  const find = useFind(texts, firstVisible + 1, goToMatch, () => element?.focus());
  const hover = useHover(inspection, lines);

  function select(line = 0) {
    const address = starts.get(line);
    if (address !== undefined) session.moveCursor(address, { file, line });
  }

  /** The cursor is an address, so it moves between the lines that have code. */
  function onKeyDown(event: KeyboardEvent) {
    const step = rowsForKey(event.key, rows);
    if (!step) return;
    event.preventDefault();
    const wanted = (cursorLine ?? firstVisible) + step;
    const withCode = linesWithCode();
    if (step > 0) select(withCode.find((line) => line >= wanted) ?? withCode.at(-1));
    else select(withCode.findLast((line) => line <= wanted) ?? withCode[0]);
  }

  function onScroll() {
    setFirstVisible(Math.floor((element?.scrollTop ?? 0) / ROW_HEIGHT));
    hover.hide();
  }

  const first = Math.max(0, firstVisible - MARGIN_LINES);
  const drawn = lines.slice(first, firstVisible + rows + MARGIN_LINES);
  const isCursorDrawn = cursorLine !== undefined && cursorLine > first && cursorLine <= first + drawn.length;
  return (
    <>
      {find.controls}
      <div
        ref={ref}
        class={classes('listing source mono', session.core.value.state !== 'stopped' && 'moved-on')}
        role="grid"
        tabIndex={0}
        aria-label="Lines"
        aria-busy={busy}
        aria-activedescendant={isCursorDrawn ? `line-${cursorLine}` : undefined}
        onScroll={onScroll}
        onKeyDown={onKeyDown}
        {...hover.handlers}
      >
        <div
          class="lines"
          style={{ height: `${lines.length * ROW_HEIGHT}px`, paddingTop: `${first * ROW_HEIGHT}px` }}
        >
          {drawn.map((tokens, index) => {
            const line = first + index + 1;
            return (
              <div
                key={line}
                id={`line-${line}`}
                data-line={line}
                role="row"
                class="row"
                aria-current={line === pcLine}
                aria-selected={line === cursorLine}
                onClick={() => select(line)}
              >
                <Gutter
                  session={session}
                  spot={lineSpot(session, { file, line })}
                  label={`line ${line}`}
                  hasCode={starts.has(line)}
                />
                <span class={classes('line-number', starts.has(line) && 'has-code')} role="rowheader">
                  {line}
                </span>
                <span role="gridcell">
                  <LineText tokens={tokens} marks={find.marksOn(line)} />
                </span>
              </div>
            );
          })}
        </div>
      </div>
      {hover.card}
    </>
  );
}
