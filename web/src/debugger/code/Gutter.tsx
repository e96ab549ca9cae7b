import type { Breakpoint } from '../../api/types';
import { perform } from '../../ui/Button';
import { classes } from '../../ui/format';
import { askToAdd, askToChange } from '../breakpoints/dialogs';
import { toggleBreakpoint, type Spot } from '../breakpoints/places';
import type { Session } from '../session';

interface Props {
  session: Session;
  spot: Spot;
  label: string;
  hasCode?: boolean;
}

const isIdle = ({ disabled, lost }: Breakpoint) => !!(disabled || lost);

const describe = ({ user, condition, log, disabled, lost }: Breakpoint) =>
  [
    `Breakpoint of ${user}`,
    condition && `if ${condition}`,
    log && `log ${log}`,
    disabled && 'disabled',
    lost && `lost: ${lost}`,
  ]
    .filter(Boolean)
    .join('\n');

/** A row's breakpoint. The keyboard reaches it by F9, so it is no stop for Tab. */
export function Gutter({ session, spot, label, hasCode = true }: Props) {
  const set = spot.breakpoints.find((each) => !isIdle(each)) ?? spot.breakpoints[0];
  const handle = (onPress: () => unknown) => (event: Event) => {
    event.preventDefault();
    event.stopPropagation();
    void perform({ refusal: session.refusal('breakpoints'), onPress });
  };
  return (
    <span class="gutter" role="gridcell">
      {(hasCode || set) && (
        <button
          type="button"
          class={classes(
            set && 'set',
            set && isIdle(set) && 'idle',
            set?.condition && 'conditional',
            set?.log && 'logs',
          )}
          tabIndex={-1}
          aria-label={`Breakpoint at ${label}`}
          aria-pressed={!!set}
          title={set ? describe(set) : 'Set a breakpoint (F9). Right-click for a condition or a log text.'}
          onMouseDown={(event) => event.preventDefault()}
          onClick={handle(() => toggleBreakpoint(session, spot))}
          onContextMenu={handle(() =>
            set ? askToChange(session, set) : askToAdd(session, 'breakpoint', spot.place),
          )}
        />
      )}
    </span>
  );
}
