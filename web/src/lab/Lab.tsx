import { useMemo, useRef, useState } from 'preact/hooks';
import type { Target } from '../api/types';
import { DropZone } from '../debugger/program/DropZone';
import { amendRoute, href, route } from '../state/route';
import { targets } from '../state/targets';
import { naturalOrder } from '../ui/format';
import { Empty } from '../ui/Pane';
import { isNarrow } from '../ui/narrow';
import { useKeys } from '../ui/useKeys';
import { TargetRow } from './TargetRow';

/** As the heights of a row in the style sheets. */
const ROW_HEIGHTS = { wide: 32, narrow: 84 };
/** Rows drawn beyond each edge, so that scrolling and the Tab key find them there. */
const MARGIN_ROWS = 12;

/** Every word must match: `tag:ps2` and `node:lab1` exactly, and any other as a part of anything. */
function matches({ name, tags, protocol, node }: Target, words: string[]): boolean {
  const exact = [...tags.map((tag) => `tag:${tag}`), `node:${node}`].map((each) => each.toLowerCase());
  const text = [name, protocol, node, ...tags].join(' ').toLowerCase();
  return words.every((word) => exact.includes(word) || text.includes(word));
}

export function Lab() {
  const input = useRef<HTMLInputElement>(null);
  const [firstVisible, setFirstVisible] = useState(0);
  useKeys({ '/': () => input.current?.select() });

  const byName = targets.value;
  // Names, tags and nodes change only with the list, so other events leave this component alone.
  const all = useMemo(
    () => [...byName.values()].sort((a, b) => naturalOrder(a.peek().name, b.peek().name)),
    [byName],
  );
  const filter = route.filter.value ?? '';
  const words = filter.toLowerCase().split(/\s+/);
  const shown = all.filter((status) => matches(status.peek(), words));
  const hasNodes = all.some((status) => status.peek().node);
  const rowHeight = ROW_HEIGHTS[isNarrow.value ? 'narrow' : 'wide'];
  const count = Math.ceil(screen.height / rowHeight) + 2 * MARGIN_ROWS;
  const first = Math.max(0, Math.min(firstVisible - MARGIN_ROWS, shown.length - count));

  function openFirst(event: Event) {
    event.preventDefault();
    if (shown[0]) location.hash = href({ target: shown[0].peek().name });
  }

  return (
    <main class="lab">
      <form class="bar" role="search" onSubmit={openFirst}>
        <h1>Targets</h1>
        <input
          ref={input}
          type="search"
          aria-label="Filter"
          placeholder={`Filter by name${hasNodes ? ', node' : ''} or tag ( / )`}
          value={filter}
          onInput={(event) => amendRoute({ filter: event.currentTarget.value })}
        />
        <span class="muted" role="status">
          {shown.length} of {all.length}
        </span>
      </form>
      <div
        class="scroll"
        onScroll={(event) => setFirstVisible(Math.floor(event.currentTarget.scrollTop / rowHeight))}
      >
        <div style={{ height: `${(shown.length + 1) * rowHeight}px` }}>
          <table class="table" aria-rowcount={shown.length + 1}>
            <thead>
              <tr>
                <th class="name">Target</th>
                {hasNodes && <th class="node">Node</th>}
                <th class="tags">Protocol and tags</th>
                <th class="link">Link</th>
                <th class="cores">Cores</th>
                <th>Held by</th>
                <th class="left">Time left</th>
                <th class="people">Queue</th>
                <th class="people">Watching</th>
                <th class="actions">
                  <span class="unseen">Lock</span>
                </th>
              </tr>
            </thead>
            <tbody>
              <tr aria-hidden style={{ height: `${first * rowHeight}px` }} />
              {shown.slice(first, first + count).map((status) => (
                <TargetRow key={status.peek().name} status={status} hasNodes={hasNodes} />
              ))}
            </tbody>
          </table>
        </div>
        {shown.length === 0 && (
          <Empty
            text={
              all.length > 0
                ? 'No target matches the filter'
                : 'This server has no targets; add one to its config file'
            }
          />
        )}
      </div>
      <DropZone refusal="Open a target first, and drop the program there" />
    </main>
  );
}
