// A variable and its parts. Parts are read when it is opened, and again after each reading of the variable.
import type { ComponentChildren } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { Button, perform } from '../../ui/Button';
import { clamp, classes, sentence } from '../../ui/format';
import { Icon } from '../../ui/Icon';
import { useQuery } from '../../ui/useQuery';
import { PAGE, type Inspection, type Item, type Page } from './inspection';

interface Props {
  inspection: Inspection;
  item: Item;
}

function Value({ inspection, item }: Props) {
  const { name, value, type, available, expression, reference, points_to } = item.variable;
  const [mode, setMode] = useState<'shown' | 'editing' | 'edited'>('shown');
  const field = useRef<HTMLInputElement>(null);
  const button = useRef<HTMLButtonElement>(null);
  useLayoutEffect(() => {
    if (mode !== 'shown') (field.current ?? button.current)?.focus();
    field.current?.select();
  }, [mode]);

  // The row follows each stop, but what is typed was meant for the call in which the editor opened.
  const { core, stops } = inspection.session;
  const moment = () => `${stops.peek()} ${core.peek().state}`;
  const openedAt = useRef('');
  function edit() {
    openedAt.current = moment();
    setMode('editing');
  }

  async function assign(text: string) {
    const hasMovedOn = openedAt.current !== moment();
    if (!hasMovedOn) await inspection.assign(item, text);
    setMode('edited');
    if (hasMovedOn)
      throw new Error(`The core has moved on since you began to edit ${name}, so nothing was assigned`);
  }

  function onKeyDown(event: KeyboardEvent) {
    if (event.key === 'Escape') setMode('edited');
    if (event.key !== 'Enter') return;
    // The same key would otherwise press the button that takes the field's place.
    event.preventDefault();
    void perform({ onPress: () => assign(field.current?.value ?? '') });
  }

  const title = `${value}\n${type}${item.before === undefined ? '' : `\nwas ${item.before}`}`;
  // A reference points somewhere too, but an assignment to it changes what it refers to.
  const pointer = /^&|&$/.test(type) ? undefined : points_to;
  const isAssignable = available && expression && (!reference || pointer);
  if (!isAssignable)
    return (
      <span class={classes('value clip', !available && 'muted')} title={title}>
        {value}
      </span>
    );
  if (mode === 'editing') {
    // A character shows as its number and then itself, and only one of the two is an expression.
    const text = pointer ?? value.replace(/^(-?\d+) '.*/, '$1');
    return (
      <input
        ref={field}
        aria-label={`New value of ${name}`}
        defaultValue={text}
        spellcheck={false}
        onKeyDown={onKeyDown}
        onBlur={() => setMode((now) => (now === 'editing' ? 'shown' : now))}
      />
    );
  }
  return (
    <button
      ref={button}
      type="button"
      class="value clip"
      aria-label={`${name} ${value}${item.before === undefined ? '' : ', changed'}`}
      title={title}
      onClick={() =>
        void perform({
          refusal: inspection.session.refusal('write_memory'),
          onPress: edit,
        })
      }
    >
      {value}
    </button>
  );
}

function Pager({ inspection, page: { path, start, total, items } }: { inspection: Inspection; page: Page }) {
  const turnTo = (to: number) => inspection.turnTo(path, clamp(Math.trunc(to) || 0, 0, total - 1));
  const end = start + items.length;
  return (
    <li class="pager muted">
      <Button
        label="Previous page"
        icon="previous"
        iconOnly
        refusal={start === 0 ? 'This is the first page' : undefined}
        onPress={() => turnTo(start - PAGE)}
      />
      <Button
        label="Next page"
        icon="next"
        iconOnly
        refusal={end >= total ? 'This is the last page' : undefined}
        onPress={() => turnTo(end)}
      />
      <input
        key={start}
        inputMode="numeric"
        aria-label="First to show"
        defaultValue={String(start)}
        onChange={(event) => turnTo(Number(event.currentTarget.value))}
      />
      to {end - 1} of {total}
    </li>
  );
}

/** The items of a list, for inside a `ul`. */
export function PageItems({ inspection, page }: { inspection: Inspection; page: Page }) {
  return (
    <>
      {page.total > page.items.length && <Pager inspection={inspection} page={page} />}
      {page.items.map((item) => (
        <VariableNode key={item.path} inspection={inspection} item={item} />
      ))}
    </>
  );
}

function Parts({ inspection, item }: Props) {
  const { value, error, busy } = useQuery(
    () => inspection.parts(item),
    [item.origin, inspection.starts.value.get(item.path)],
  );
  return (
    <ul aria-busy={busy}>
      {error && <li class="muted wrap">{sentence(error)}</li>}
      {value && <PageItems inspection={inspection} page={value} />}
    </ul>
  );
}

/** `action` takes the place of the button that watches it. */
export function VariableNode({ inspection, item, action }: Props & { action?: ComponentChildren }) {
  const { name, type, expression, reference, address, points_to } = item.variable;
  const isOpen = !!reference && inspection.opened.value.has(item.path);
  const memory = points_to ?? address;
  return (
    <li>
      <div class={classes('variable', item.before !== undefined && 'changed')} data-variable={name}>
        {reference ? (
          <button
            type="button"
            class="name"
            aria-expanded={isOpen}
            title={name}
            onClick={() => inspection.toggle(item.path)}
          >
            <Icon name="next" />
            <span class="clip">{name}</span>
          </button>
        ) : (
          <span class="name clip" title={name}>
            {name}
          </span>
        )}
        <Value inspection={inspection} item={item} />
        <span class="type clip">{type}</span>
        <span class="actions">
          {memory && (
            <Button
              label={`Show ${points_to ? '*' : ''}${name} in memory`}
              icon="memory"
              iconOnly
              onPress={() => inspection.session.showMemory(memory)}
            />
          )}
          {action ??
            (expression && (
              <Button
                label={`Watch ${name}`}
                icon="eye"
                iconOnly
                onPress={() => inspection.watch(expression)}
              />
            ))}
        </span>
      </div>
      {isOpen && <Parts inspection={inspection} item={item} />}
    </li>
  );
}
