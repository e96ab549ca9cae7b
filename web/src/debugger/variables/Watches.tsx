import { Button } from '../../ui/Button';
import { classes } from '../../ui/format';
import { Empty, Tools } from '../../ui/Pane';
import { useLasting } from '../../ui/useLasting';
import { useQuery } from '../../ui/useQuery';
import type { Inspection } from './inspection';
import { VariableNode } from './VariableNode';

function Watch({ inspection, expression }: { inspection: Inspection; expression: string }) {
  const { session } = inspection;
  const { value, error, busy } = useQuery(
    () => inspection.evaluate(expression, 'watch'),
    [session.valuesVersion.value, session.frame.value],
  );
  const remove = (
    <Button
      label={`Stop watching ${expression}`}
      icon="close"
      iconOnly
      onPress={() => inspection.unwatch(expression)}
    />
  );
  return (
    <ul aria-busy={busy}>
      {value ? (
        <VariableNode inspection={inspection} item={value} action={remove} />
      ) : (
        <li class="variable" data-variable={expression}>
          <span class="name clip">{expression}</span>
          <span class="muted clip grow" title={error}>
            {error}
          </span>
          <span class="actions">{remove}</span>
        </li>
      )}
    </ul>
  );
}

export function Watches({ inspection }: { inspection: Inspection }) {
  const watches = inspection.watches.value;
  const hasMovedOn = inspection.session.core.value.state !== 'stopped';
  const hasRunOn = useLasting(hasMovedOn);
  function onKeyDown(event: KeyboardEvent) {
    const field = event.currentTarget as HTMLInputElement;
    if (event.key !== 'Enter' || event.isComposing || !field.value.trim()) return;
    inspection.watch(field.value.trim());
    field.value = '';
  }
  return (
    <>
      <Tools>
        <input
          class="grow"
          aria-label="Expression to watch"
          placeholder="Add an expression"
          autocomplete="off"
          spellcheck={false}
          onKeyDown={onKeyDown}
        />
      </Tools>
      {watches.length === 0 ? (
        <Empty text="Expressions in C are shown at each stop, and can be plotted" />
      ) : (
        <div class={classes('variables scroll mono', hasMovedOn && 'moved-on')} tabIndex={0}>
          {watches.map((expression) => (
            <Watch key={expression} inspection={inspection} expression={expression} />
          ))}
        </div>
      )}
      {hasRunOn && watches.length > 0 && <p class="aside">As last read. Plots follow a running core.</p>}
    </>
  );
}
