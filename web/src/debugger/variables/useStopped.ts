import { useRef } from 'preact/hooks';
import { useLasting } from '../../ui/useLasting';
import { useQuery, type Query } from '../../ui/useQuery';
import type { Session } from '../session';

/**
 * Reads what only a stopped core has, again whenever that may have changed. The answer stays through a step.
 * Once the core has really run on, `error` says so in its place.
 */
export function useStopped<T>(session: Session, read: (() => Promise<T>) | false, keys: unknown[]): Query<T> {
  const { name, state } = session.core.value;
  const isStopped = state === 'stopped';
  const query = useQuery(isStopped && read, [session.valuesVersion.value, ...keys]);
  const hasRunOn = useLasting(!isStopped);
  const shown = useRef<Query<T>>({ busy: false });
  // A read that the next step has overtaken fails, which is not worth a flicker.
  if (isStopped && !query.busy) shown.current = query;
  if (hasRunOn || (!isStopped && !shown.current.value)) {
    shown.current = { busy: false };
    return {
      error: state === 'running' ? `${name} is running` : `${name} has reported no stop`,
      busy: false,
    };
  }
  return { ...shown.current, busy: query.busy };
}
