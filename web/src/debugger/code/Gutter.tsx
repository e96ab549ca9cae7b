import { perform } from '../../ui/Button';
import { classes } from '../../ui/format';
import type { Session } from '../session';

interface Props {
  session: Session;
  /** Those of the row's code. A line without code has none. */
  addresses: number[];
  place: string;
}

/** A row's breakpoint. The keyboard reaches it by F9, so it is no stop for Tab. */
export function Gutter({ session, addresses, place }: Props) {
  if (addresses.length === 0) return <span class="gutter" />;
  const set = session.breakpoints.value.find(
    ({ kind, address }) => kind === 'execute' && addresses.includes(Number(address)),
  );
  function onClick(event: Event) {
    event.stopPropagation();
    void perform({
      refusal: session.refusal('breakpoints'),
      onPress: () => session.toggleBreakpoint(...addresses),
    });
  }
  return (
    <button
      type="button"
      class={classes('gutter', set && 'set')}
      tabIndex={-1}
      aria-label={`Breakpoint at ${place}`}
      aria-pressed={!!set}
      title={set ? `Breakpoint of ${set.user}` : 'Set a breakpoint (F9)'}
      onMouseDown={(event) => event.preventDefault()}
      onClick={onClick}
    />
  );
}
