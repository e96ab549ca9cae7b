import type { Signal } from '@preact/signals';
import type { Target } from '../api/types';
import { LockButtons } from '../locks/LockButtons';
import { Holder, Queue, TimeLeft, Watchers } from '../locks/LockFacts';
import { MaintenanceButton, MaintenanceNote } from '../locks/Maintenance';
import { Icon } from '../ui/Icon';
import { StateBadge } from '../ui/StateBadge';

/** The open target's part of the header. */
export function TargetBar({ status }: { status: Signal<Target> }) {
  const target = status.value;
  const { name, protocol, node, link } = target;
  return (
    <>
      <span class="muted">/</span>
      <h1 class="clip">{name}</h1>
      <span class="muted protocol-name">
        {protocol}
        {node && ` on ${node}`}
      </span>
      <StateBadge state={link.state} text="link" title={link.error ?? `The link is ${link.state}`} />
      <MaintenanceNote target={target} />
      <MaintenanceButton target={target} />
      <span class="grow" />
      <div class="facts watching muted" role="group" aria-label="Watching">
        <Icon name="eye" />
        <Watchers target={target} />
      </div>
      <div class="facts lock" role="group" aria-label="Lock">
        <Holder target={target} />
        <TimeLeft target={target} />
        {target.queue.length > 0 && (
          <>
            <span class="muted">next:</span>
            <Queue target={target} />
          </>
        )}
        <LockButtons target={target} />
      </div>
    </>
  );
}
