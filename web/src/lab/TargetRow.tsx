import type { Signal } from '@preact/signals';
import type { Core, Target } from '../api/types';
import { LockButtons } from '../locks/LockButtons';
import { Holder, Queue, TimeLeft, Watchers } from '../locks/LockFacts';
import { MaintenanceNote } from '../locks/Maintenance';
import { amendRoute, href } from '../state/route';
import { StateBadge } from '../ui/StateBadge';

function FilterChip({ kind, value }: { kind: 'tag' | 'node'; value: string }) {
  const filter = /\s/.test(value) ? value : `${kind}:${value}`;
  return (
    <button
      type="button"
      class="chip"
      title={`Show only this ${kind}`}
      onClick={() => amendRoute({ filter })}
    >
      {value}
    </button>
  );
}

function CoreStates({ cores }: { cores: Core[] }) {
  if (cores.length === 1 && cores[0]) return <StateBadge state={cores[0].state} />;
  return (
    <span class="badges">
      {cores.map(({ name, state }) => (
        <StateBadge key={name} state={state} text={name.replace(/^cog/, '')} title={`${name}: ${state}`} />
      ))}
    </span>
  );
}

function Condition({ target }: { target: Target }) {
  if (target.maintenance) return <MaintenanceNote target={target} />;
  const { error } = target.link;
  return error ? <span class="muted">{error}</span> : <CoreStates cores={target.cores} />;
}

export function TargetRow({ status, hasNodes }: { status: Signal<Target>; hasNodes: boolean }) {
  const target = status.value;
  const { name, link } = target;
  return (
    <tr class="target">
      <th scope="row">
        <a href={href({ target: name })} title={name}>
          {name}
        </a>
      </th>
      {hasNodes && <td class="node">{target.node && <FilterChip kind="node" value={target.node} />}</td>}
      <td class="tags">
        <span class="protocol muted">{target.protocol}</span>
        {target.tags.map((tag) => (
          <FilterChip key={tag} kind="tag" value={tag} />
        ))}
      </td>
      <td class="link-state">
        <StateBadge state={link.state} title={link.error ?? undefined} />
      </td>
      <td class="cores" title={link.error ?? undefined}>
        <Condition target={target} />
      </td>
      <td class="held">
        <Holder target={target} />
      </td>
      <td class="left">
        <TimeLeft target={target} />
      </td>
      <td class="queue">
        <Queue target={target} />
      </td>
      <td class="watchers">
        <Watchers target={target} />
      </td>
      <td class="actions">
        <LockButtons target={target} brief />
      </td>
    </tr>
  );
}
