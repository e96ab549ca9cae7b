// The facts about who uses a target, as both the lab and the debugger show them.
import type { Target } from '../api/types';
import { now } from '../state/clock';
import { identity } from '../state/connection';
import { duration } from '../ui/format';
import { Icon } from '../ui/Icon';

export function Holder({ target: { lock } }: { target: Target }) {
  if (!lock) return <span class="muted">free</span>;
  const isMine = lock.user === identity.value?.user;
  const sharers = lock.shared_with.length > 0 ? ` with ${lock.shared_with.join(', ')}` : '';
  return (
    <span class="holder clip" title={`Held by ${lock.user}${sharers}${lock.note && `: ${lock.note}`}`}>
      <b class={isMine ? 'good' : 'warn'}>
        <Icon name="lock" /> {isMine ? 'you' : lock.user}
      </b>
      {sharers} <span class="muted">{lock.note}</span>
    </span>
  );
}

export function TimeLeft({ target: { lock } }: { target: Target }) {
  if (!lock) return null;
  if (!lock.expires_at)
    return (
      <span class="muted" title="It ends when the debugger disconnects">
        debugger
      </span>
    );
  return (
    <time class="figures" dateTime={lock.expires_at} title="Time left, unless the lock is renewed">
      {duration(Date.parse(lock.expires_at) - now.value)}
    </time>
  );
}

export function Queue({ target: { queue } }: { target: Target }) {
  const title = queue.map(({ user, note }, index) => `${index + 1}. ${user} ${note}`).join('\n');
  return (
    <span class="clip" title={title}>
      {queue.map(({ user }) => user).join(', ')}
    </span>
  );
}

export function Watchers({ target: { clients } }: { target: Target }) {
  const title = clients.map(({ user, program }) => `${user} (${program})`).join('\n');
  return (
    <span class="clip" title={title}>
      {[...new Set(clients.map(({ user }) => user))].join(', ')}
    </span>
  );
}
