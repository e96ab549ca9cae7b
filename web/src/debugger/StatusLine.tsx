import { useRef } from 'preact/hooks';
import type { Core } from '../api/types';
import { controlRefusal } from '../state/access';
import { phase } from '../state/connection';
import { capital } from '../ui/format';
import { Icon } from '../ui/Icon';
import { useLasting } from '../ui/useLasting';
import { CopyLink, stopHref } from './kept/link';
import { LoadProgress } from './program/LoadProgress';
import { isStepping } from './runActions';
import type { Session } from './session';
import { stopCause, stopPlace } from './words';

const STATES = { running: 'Running', stopped: 'Stopped', unknown: 'The state is not known' };

/** Why the core stands where it does, and why the user may not move it. */
export function StatusLine({ session }: { session: Session }) {
  const [target, core] = [session.target.value, session.core.value];
  const { link } = target;
  // A step shows as running only if it takes a while.
  const shown = useRef<Core>(core);
  const isBriefRun = core.state === 'running' && isStepping(target, core);
  const takesLong = useLasting(isBriefRun);
  if (!isBriefRun || takesLong) shown.current = core;
  const { state, stop, program } = shown.current;

  const hasTrouble = link.state !== 'up' || !!link.error;
  const cause = hasTrouble ? `The link is ${link.state}` : stop ? capital(stopCause(stop)) : STATES[state];
  const detail = hasTrouble ? link.error : stop && stopPlace(stop);
  const refusal = phase.value === 'online' && controlRefusal(target);
  return (
    <div
      class={`bar status status-${hasTrouble || stop?.reason === 'exception' ? 'bad' : state}`}
      data-stops={session.stops.value}
    >
      <span class="clip grow" role="status" aria-label="State" title={`${cause} ${detail ?? ''}`}>
        {!hasTrouble && target.cores.length > 1 && `${core.name}: `}
        <b>{cause}</b> {detail}
      </span>
      {stop?.kept != null && !hasTrouble && (
        <span class="facts">
          <a href={stopHref(target.name, stop.kept)}>Kept stop {stop.kept}</a>
          <CopyLink target={target.name} id={stop.kept} iconOnly />
        </span>
      )}
      <LoadProgress target={target.name} />
      {refusal && (
        <b class="warn">
          <Icon name="eye" /> Watching only. {refusal}.
        </b>
      )}
      <label class="choice" title="Move the source and the disassembly to the PC at each stop">
        <input
          type="checkbox"
          checked={session.follows.value}
          onChange={(event) => session.follow(event.currentTarget.checked)}
        />{' '}
        Follow the PC
      </label>
      {program && (
        <span class="muted clip" title={`${program.format}, ${program.symbols} symbols`}>
          {program.name}
        </span>
      )}
    </div>
  );
}
