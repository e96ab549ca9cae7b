import { useLayoutEffect } from 'preact/hooks';
import { dialog } from './dialogs';

/** Spelt as in `Ctrl+Shift+F5`. A character says by itself whether Shift is held. */
function chord({ key, ctrlKey, metaKey, altKey, shiftKey }: KeyboardEvent): string {
  const name = key.length === 1 ? key.toUpperCase() : key;
  const held = [(ctrlKey || metaKey) && 'Ctrl', altKey && 'Alt', shiftKey && key.length > 1 && 'Shift'];
  return [...held, name].filter(Boolean).join('+');
}

/** Keys that work wherever the focus is. Those that can be typed are left to text fields. */
export function useKeys(bindings: Record<string, (event: KeyboardEvent) => unknown>) {
  useLayoutEffect(() => {
    function onKeyDown(event: KeyboardEvent) {
      // A browser's autofill sends this event without a key.
      const action = event.key && bindings[chord(event)];
      const takesText =
        event.target instanceof Element && event.target.closest('input, textarea, [data-typing]');
      const isTyped = !event.ctrlKey && !event.metaKey && event.key?.length === 1;
      const isControlCode =
        event.key?.length === 1 && event.target instanceof Element && event.target.closest('.xterm');
      if (!action || dialog.peek() || (takesText && isTyped) || isControlCode) return;
      event.preventDefault();
      event.stopPropagation();
      action(event);
    }
    addEventListener('keydown', onKeyDown, true);
    return () => removeEventListener('keydown', onKeyDown, true);
  });
}
