import { useLayoutEffect, useState } from 'preact/hooks';
import type { Refusal } from '../../state/access';
import { perform } from '../../ui/Button';
import { dialog } from '../../ui/dialogs';
import { droppedFiles, type GivenFile } from '../../ui/files';
import { classes } from '../../ui/format';

interface Props {
  refusal: Refusal;
  text?: string;
  onDrop?: (files: GivenFile[]) => unknown;
}

/** Makes the whole page take dropped files, which the browser would otherwise open in its place. */
export function DropZone({ refusal, text, onDrop }: Props) {
  // Entering a child comes before leaving its parent, so the two are counted.
  const [depth, setDepth] = useState(0);
  useLayoutEffect(() => {
    const listening = new AbortController();
    const on = (
      type: 'dragenter' | 'dragleave' | 'dragover' | 'drop',
      act?: (data: DataTransfer) => void,
    ) => {
      const handle = (event: DragEvent) => {
        // A dialog's own file field takes its drops.
        if (!event.dataTransfer?.types.includes('Files') || dialog.peek()) return;
        event.preventDefault();
        act?.(event.dataTransfer);
      };
      addEventListener(type, handle, { signal: listening.signal });
    };
    on('dragenter', () => setDepth((now) => now + 1));
    on('dragleave', () => setDepth((now) => Math.max(0, now - 1)));
    on('dragover');
    on('drop', (data) => {
      setDepth(0);
      void perform({ refusal, onPress: async () => onDrop?.(await droppedFiles(data)) });
    });
    return () => listening.abort();
  });
  if (depth === 0) return null;
  return (
    <div class={classes('drop', refusal && 'refused')}>
      <h2>{refusal ?? text}</h2>
      {!refusal && <p>Source files and folders can come with it, or by themselves.</p>}
    </div>
  );
}
