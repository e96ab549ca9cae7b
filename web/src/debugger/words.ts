// Stops and events in words.
import type { Schemas, ServerEvent, SourceLine, Stop } from '../api/types';
import { baseName, byteSize } from '../ui/format';

const REASONS: Record<Stop['reason'], string> = {
  halt: 'halted',
  breakpoint: 'hit a breakpoint',
  watchpoint: 'hit a watchpoint',
  step: 'stepped',
  exception: 'took an exception',
  exit: 'exited',
  unknown: 'stopped',
};

const LOCK_ACTIONS: Record<Schemas['LockAction'], string | undefined> = {
  acquired: 'took the lock',
  renewed: undefined,
  shared: 'changed who shares the lock',
  released: 'released the lock',
  expired: 'let the lock expire',
  broken: 'broke the lock',
  queued: 'joined the queue',
  left_queue: 'left the queue',
};

export const lineText = (source?: SourceLine | null) =>
  source ? `${baseName(source.file)}:${source.line}` : '';

export function stopCause({ reason, exit_code, data_address, detail }: Stop): string {
  const status = exit_code == null ? '' : ` with status ${exit_code}`;
  // The PC follows with an "at" of its own.
  const cause = detail?.replace(/, at (0x\w+)$/, ' (address $1)');
  return `${REASONS[reason] ?? reason}${status}${data_address ? ` on ${data_address}` : ''}${cause ? `: ${cause}` : ''}`;
}

export function stopPlace({ pc, symbol, source }: Stop): string {
  return [pc && `at ${pc}`, symbol && `in ${symbol}`, source && `(${lineText(source)})`]
    .filter(Boolean)
    .join(' ');
}

/** Undefined for an event that would only be noise in a timeline, or is of an unknown type. */
export function eventText(event: ServerEvent): string | undefined {
  switch (event.type) {
    case 'stopped':
      return `${event.core} ${stopCause(event)} ${stopPlace(event)}`;
    case 'resumed':
      return `ran ${event.core}`;
    case 'reset':
      return 'reset the target';
    case 'lock': {
      const note = event.action === 'acquired' && event.lock?.note ? `: ${event.lock.note}` : '';
      return LOCK_ACTIONS[event.action]?.concat(note);
    }
    case 'link':
      return `link ${event.state}${event.error ? `: ${event.error}` : ''}`;
    case 'breakpoints': {
      // Without a user, it only counts a hit or follows a handover.
      if (!event.user) return undefined;
      const places = event.breakpoints.map(({ place, symbol, address }) =>
        place ? baseName(place) : (symbol ?? address),
      );
      return `breakpoints on ${event.core}: ${places.join(', ') || 'none'}`;
    }
    case 'memory_written':
      return `wrote ${byteSize(event.length)} at ${event.address} on ${event.core}`;
    case 'registers_written':
      return `wrote ${event.names.join(', ')} on ${event.core}`;
    case 'loading':
      if (event.error) return `did not load ${event.name}: ${event.error}`;
      return event.done === event.total ? `loaded ${event.name} on ${event.core}` : undefined;
    case 'program':
      return event.program.module
        ? `has the module ${event.program.name} ${event.program.module.state} at ${event.program.module.address}`
        : `supplied symbols or sources of ${event.program.name}`;
    case 'log':
      return event.text;
    case 'command':
      return event.error ? `${event.name} failed: ${event.error}` : `ran ${event.name}`;
    case 'target':
      // Only maintenance has a user behind it.
      return event.user ? 'changed whether it is in service' : `target ${event.action}`;
    default:
      return undefined;
  }
}
