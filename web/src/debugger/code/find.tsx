// Search in the source file that is showing.
import { useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import { Button } from '../../ui/Button';
import { Tools } from '../../ui/Pane';
import { useKeys } from '../../ui/useKeys';
import type { Mark } from './LineText';

const MOST_MATCHES = 10_000;

/** Case matters only if the text has a capital. */
function findAll(lines: string[], text: string) {
  const found: { line: number; start: number; end: number }[] = [];
  if (!text) return found;
  const pattern = new RegExp(
    text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'),
    text === text.toLowerCase() ? 'gi' : 'g',
  );
  for (const [row, content] of lines.entries()) {
    for (const { index } of content.matchAll(pattern)) {
      if (found.push({ line: row + 1, start: index, end: index + text.length }) === MOST_MATCHES)
        return found;
    }
  }
  return found;
}

/** The search's controls, and its marks for each line. It starts at `fromLine`, and has `reveal` show each match. */
export function useFind(
  lines: string[],
  fromLine: number,
  reveal: (line: number) => void,
  onClose: () => void,
) {
  const input = useRef<HTMLInputElement>(null);
  const [openings, setOpenings] = useState(0);
  const [text, setText] = useState('');
  const [index, setIndex] = useState(0);
  const isOpen = openings > 0;
  const matches = useMemo(() => findAll(lines, isOpen ? text : ''), [lines, text, isOpen]);
  const open = () => setOpenings(openings + 1);
  useKeys({ 'Ctrl+F': open });
  useLayoutEffect(() => {
    input.current?.focus();
    input.current?.select();
  }, [openings]);

  function go(among: typeof matches, to: number) {
    const next = (to + among.length) % among.length || 0;
    setIndex(next);
    if (among[next]) reveal(among[next].line);
  }

  function onInput(typed: string) {
    setText(typed);
    const found = findAll(lines, typed);
    go(
      found,
      Math.max(
        0,
        found.findIndex(({ line }) => line >= fromLine),
      ),
    );
  }

  function close() {
    setOpenings(0);
    onClose();
  }

  function onKeyDown({ key, shiftKey }: KeyboardEvent) {
    if (key === 'Enter') go(matches, index + (shiftKey ? -1 : 1));
    if (key === 'Escape') close();
  }

  const marksOn = (line: number): Mark[] =>
    matches
      .filter((each) => each.line === line)
      .map((each) => ({ ...each, isCurrent: each === matches[index] }));
  const controls = (
    <>
      <Tools>
        <Button label="Find" icon="search" iconOnly keys="Ctrl+F" onPress={open} />
      </Tools>
      {isOpen && (
        <div class="strip" role="search">
          <input
            ref={input}
            class="grow mono"
            aria-label="Find in the file"
            placeholder="Find in the file"
            autocomplete="off"
            spellcheck={false}
            value={text}
            onInput={(event) => onInput(event.currentTarget.value)}
            onKeyDown={onKeyDown}
          />
          <span class="muted figures" role="status">
            {text && (matches.length > 0 ? `${index + 1} of ${matches.length}` : 'No match')}
          </span>
          <Button label="Previous match" icon="previous" iconOnly onPress={() => go(matches, index - 1)} />
          <Button label="Next match" icon="next" iconOnly onPress={() => go(matches, index + 1)} />
          <Button label="Close the search" icon="close" iconOnly onPress={close} />
        </div>
      )}
    </>
  );
  return { controls, marksOn };
}
