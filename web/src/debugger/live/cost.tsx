// What looking at a running program costs it, in words.
import type { ComponentChildren } from 'preact';
import type { Cost } from '../../api/types';
import { byteSize, counted } from '../../ui/format';

export const NO_COST: Cost = { running: false, interruptions: 0, busy_ms: 0, bytes: 0 };

/** What was done while the core stood still has cost the program nothing, and is left out. */
export const addCost = (sum: Cost, more: Cost): Cost =>
  more.running
    ? {
        running: true,
        interruptions: sum.interruptions + more.interruptions,
        busy_ms: sum.busy_ms + more.busy_ms,
        bytes: sum.bytes + more.bytes,
      }
    : sum;

export const timeText = (ms: number) =>
  ms < 1000 ? `${ms.toFixed(ms < 10 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(1)} s`;

export const percent = (share: number) => `${(100 * share).toFixed(1)}%`;

export function costText({ running, interruptions, busy_ms, bytes }: Cost, elapsedMs?: number): string {
  if (!running) return 'nothing, as the core was not running.';
  const share = elapsedMs ? ` (${percent(Math.min(1, busy_ms / elapsedMs))} of the time)` : '';
  const halts = interruptions > 0 ? counted(interruptions, 'halt') : 'no halts';
  const read = bytes > 0 ? `, ${byteSize(bytes)} read,` : ',';
  return `${halts}${read} and the program held up for at most ${timeText(busy_ms)}${share}.`;
}

/** The foot of a view that looks at a running program: what that will cost, and what it has. */
export function CostNote({ children, spent }: { children: ComponentChildren; spent?: string | false }) {
  return (
    <div class="cost" role="note" aria-label="Cost">
      <p class="muted">{children}</p>
      {spent && (
        <p>
          <b>Cost:</b> {spent}
        </p>
      )}
    </div>
  );
}
