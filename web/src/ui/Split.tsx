import type { Signal } from '@preact/signals';
import type { ComponentChildren } from 'preact';
import { clamp } from './format';

const LEAST_SHARE = 0.12;
const KEY_STEP = 0.02;

interface Props {
  label: string;
  direction: 'row' | 'column';
  /** The first child's part of the whole, from 0 to 1. */
  share: Signal<number>;
  children: [ComponentChildren, ComponentChildren];
}

/** Two panes, and a divider that the pointer or the arrow keys move. */
export function Split({ label, direction, share, children: [first, second] }: Props) {
  const isRow = direction === 'row';
  const moveTo = (value: number) => (share.value = clamp(value, LEAST_SHARE, 1 - LEAST_SHARE));

  function onPointerMove(event: PointerEvent) {
    const divider = event.currentTarget as HTMLElement;
    const box = divider.hasPointerCapture(event.pointerId) && divider.parentElement?.getBoundingClientRect();
    if (box) moveTo(isRow ? (event.clientX - box.left) / box.width : (event.clientY - box.top) / box.height);
  }

  function onKeyDown({ key }: KeyboardEvent) {
    const step = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 }[key];
    if (step) moveTo(share.value + step * KEY_STEP);
  }

  const tracks = `minmax(0, ${share.value}fr) 1px minmax(0, ${1 - share.value}fr)`;
  return (
    <div
      class={`split split-${direction}`}
      style={{ [isRow ? 'gridTemplateColumns' : 'gridTemplateRows']: tracks }}
    >
      {first}
      <div
        class="divider"
        role="separator"
        tabIndex={0}
        aria-label={label}
        aria-orientation={isRow ? 'vertical' : 'horizontal'}
        aria-valuenow={Math.round(share.value * 100)}
        onPointerDown={(event) => event.currentTarget.setPointerCapture(event.pointerId)}
        onPointerMove={onPointerMove}
        onKeyDown={onKeyDown}
      />
      {second}
    </div>
  );
}
