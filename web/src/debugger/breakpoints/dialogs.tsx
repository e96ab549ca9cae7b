import type { Breakpoint } from '../../api/types';
import { baseName } from '../../ui/format';
import { dialog, Dialog } from '../../ui/dialogs';
import { namedPlace } from '../GoTo';
import type { Session } from '../session';

const textOf = (form: FormData, name: string) => String(form.get(name) ?? '').trim();

export const nameOf = ({ place, symbol, address }: Breakpoint) =>
  place ? baseName(place) : (symbol ?? address);

function ConditionFields({ breakpoint }: { breakpoint?: Breakpoint }) {
  return (
    <>
      <label>
        Condition, in C
        <input
          name="condition"
          class="mono"
          defaultValue={breakpoint?.condition ?? ''}
          placeholder="count > 100 && !done"
          autocomplete="off"
          spellcheck={false}
        />
      </label>
      <label>
        Log text, to write it and go on instead of stopping
        <input
          name="log"
          class="mono"
          defaultValue={breakpoint?.log ?? ''}
          placeholder="x is {ball.x}"
          autocomplete="off"
          spellcheck={false}
        />
      </label>
    </>
  );
}

export function askToAdd(session: Session, what: 'breakpoint' | 'watchpoint', place = '') {
  const watches = what === 'watchpoint';
  async function submit(form: FormData) {
    // A node of an earlier release refuses a field that it does not know, so the unused ones are left out.
    await session.control('add_breakpoint', {
      address: await namedPlace(session, textOf(form, 'place')),
      kind: watches ? (form.get('kind') as Breakpoint['kind']) : 'execute',
      length: watches ? textOf(form, 'length') : undefined,
      count: textOf(form, 'count'),
      hardware: form.has('hardware') || undefined,
      condition: textOf(form, 'condition') || undefined,
      log: textOf(form, 'log') || undefined,
    });
  }
  dialog.value = (
    <Dialog title={`Add a ${what}`} action="Add" submit={submit}>
      <label>
        {watches ? 'Address or symbol' : 'Address, symbol or file:line'}
        <input name="place" defaultValue={place} required autocomplete="off" spellcheck={false} />
      </label>
      {watches && (
        <>
          <label>
            Stop on
            <select name="kind">
              <option value="write">write</option>
              <option value="read">read</option>
              <option value="access">read or write</option>
            </select>
          </label>
          <label>
            Bytes <input name="length" type="number" min={1} defaultValue="4" required />
          </label>
        </>
      )}
      <ConditionFields />
      <label>
        Passes for each stop <input name="count" type="number" min={1} defaultValue="1" required />
      </label>
      {!watches && session.core.peek().hardware_breakpoints && (
        <label class="choice">
          <input name="hardware" type="checkbox" /> In the debug registers, which also works in ROM
        </label>
      )}
    </Dialog>
  );
}

export function askToChange(session: Session, breakpoint: Breakpoint) {
  const submit = (form: FormData) =>
    session.control('change_breakpoint', {
      id: breakpoint.id,
      enabled: form.has('enabled'),
      condition: textOf(form, 'condition'),
      log: textOf(form, 'log'),
    });
  dialog.value = (
    <Dialog title={`Breakpoint at ${nameOf(breakpoint)}`} action="Save" submit={submit}>
      <ConditionFields breakpoint={breakpoint} />
      <label class="choice">
        <input name="enabled" type="checkbox" defaultChecked={!breakpoint.disabled} /> Enabled
      </label>
    </Dialog>
  );
}
