import type { ComponentChildren } from 'preact';
import type { Frame } from '../../api/types';
import { Button } from '../../ui/Button';
import { Empty } from '../../ui/Pane';
import type { Session } from '../session';
import { lineText } from '../words';
import { useStopped } from './useStopped';

/** The server's limit. */
const MOST_FRAMES = 1024;

interface Props {
  frames: Frame[];
  /** Why the last frame's callers are not known. */
  cut?: string | null;
  chosen: number;
  onChoose: (number: number, frame: Frame) => void;
  children?: ComponentChildren;
}

export function FrameList({ frames, cut, chosen, onChoose, children }: Props) {
  return (
    <div class="frames scroll">
      <ol>
        {frames.map((frame, number) => (
          <li key={number}>
            <button
              type="button"
              class="mono"
              aria-current={number === chosen}
              title={[frame.function, frame.pc, frame.source && `${frame.source.file}:${frame.source.line}`]
                .filter(Boolean)
                .join('\n')}
              onClick={() => onChoose(number, frame)}
            >
              <span class="clip">{frame.function ?? '??'}</span>
              {frame.inlined && <span class="tag">inlined</span>}
              <span class="where muted clip">{lineText(frame.source) || frame.pc}</span>
            </button>
          </li>
        ))}
      </ol>
      {cut && <p class="muted wrap">The stack ends here: {cut}</p>}
      {children}
    </div>
  );
}

export function CallStack({ session }: { session: Session }) {
  const limit = session.frameLimit.value;
  const { value, error, busy } = useStopped(session, () => session.readStack(), [limit]);
  return (
    <div class="view" data-urgent aria-busy={busy}>
      {error && <Empty text={error} />}
      {value && (
        <FrameList
          {...value}
          chosen={session.frame.value}
          onChoose={(number, frame) => session.chooseFrame(number, frame)}
        >
          {value.more && (
            <p>
              <Button
                label="More frames"
                refusal={
                  limit >= MOST_FRAMES ? `Only the innermost ${MOST_FRAMES} frames can be shown` : undefined
                }
                onPress={() => (session.frameLimit.value = Math.min(4 * limit, MOST_FRAMES))}
              />
            </p>
          )}
        </FrameList>
      )}
    </div>
  );
}
