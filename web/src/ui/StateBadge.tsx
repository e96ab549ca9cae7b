import type { Schemas } from '../api/types';

type State = Schemas['RunState'] | Schemas['LinkState'];

/** A mark whose shape and colour both tell the state. Where `text` is not the state, readers hear both. */
export function StateBadge({ state, text = state, title }: { state: State; text?: string; title?: string }) {
  return (
    <span class={`state state-${state}`} title={title ?? (text === state ? undefined : `${text}: ${state}`)}>
      {text}
      {text !== state && <span class="unseen"> {state}</span>}
    </span>
  );
}
