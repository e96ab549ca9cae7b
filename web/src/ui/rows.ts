// Hooks for views that draw only the rows that fit.
import { useLayoutEffect, useRef, useState } from 'preact/hooks';

/** As --row in the style sheet. */
export const ROW_HEIGHT = 18;

/** The whole rows that fit in an element, and its width. Both are 0 until it is measured. */
export function useFit() {
  const [element, ref] = useState<HTMLElement | null>(null);
  const [fit, setFit] = useState({ rows: 0, width: 0 });
  useLayoutEffect(() => {
    if (!element) return;
    const measure = () =>
      setFit({
        rows: Math.max(1, Math.floor(element.clientHeight / ROW_HEIGHT)),
        width: element.clientWidth,
      });
    const observer = new ResizeObserver(measure);
    observer.observe(element);
    return () => observer.disconnect();
  }, [element]);
  return { ref, element, ...fit };
}

/** Turns the wheel into whole rows, for an address space that is too long for a scroll bar. */
export function useWheel(scroll: (rows: number) => void) {
  const rest = useRef(0);
  return (event: WheelEvent) => {
    if (event.ctrlKey || event.shiftKey) return;
    event.preventDefault();
    rest.current += event.deltaMode === event.DOM_DELTA_PIXEL ? event.deltaY / ROW_HEIGHT : event.deltaY;
    const rows = Math.trunc(rest.current);
    rest.current -= rows;
    if (rows) scroll(rows);
  };
}

/** How many rows a key moves a cursor. */
export const rowsForKey = (key: string, page: number): number | undefined =>
  ({ ArrowUp: -1, ArrowDown: 1, PageUp: -page, PageDown: page })[key];

/**
 * The first visible row. When `reason` changes, `reveal` moves it, and does so before drawing,
 * so that rows which are about to leave are never fetched.
 */
export function useTop(reason: unknown[], reveal: (top: number | undefined) => number | undefined) {
  const state = useRef<{ key?: string; top?: number }>({}).current;
  const [, redraw] = useState(0);
  const key = JSON.stringify(reason);
  if (state.key !== key) Object.assign(state, { key, top: reveal(state.top) });
  const moveTop = (move: (top: number) => number) => {
    if (state.top !== undefined) state.top = move(state.top);
    redraw((count) => count + 1);
  };
  return [state.top, moveTop] as const;
}
