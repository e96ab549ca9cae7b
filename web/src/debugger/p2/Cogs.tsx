import type { Signal } from '@preact/signals';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Core, Target } from '../../api/types';
import { call, listen } from '../../state/connection';
import { href } from '../../state/route';
import { Button } from '../../ui/Button';
import { capital, classes, sentence } from '../../ui/format';
import { StateBadge } from '../../ui/StateBadge';
import { useQuery } from '../../ui/useQuery';
import { runActions } from '../runActions';
import { stopCause } from '../words';

const INSTRUCTIONS = 3;
const NO_STOP = {
  running: 'Running',
  stopped: 'Stopped',
  unknown: 'No stop reported. It may be unused or running.',
};

export function Cogs({ status }: { status: Signal<Target> }) {
  const target = status.value;
  return (
    <section class="cogs" aria-label="All cogs">
      {target.cores.map((core) => (
        <Cog key={core.name} target={target} core={core} />
      ))}
    </section>
  );
}

/** Reads a cog's code and registers at each of its own stops. */
function useSnapshot(target: string, { name: core, state }: Core) {
  const [stops, setStops] = useState(0);
  useLayoutEffect(() => {
    const count = () => setStops((now) => now + 1);
    return listen((event) => event.type === 'stopped' && event.core === core && count(), count);
  }, [core]);
  const last = useRef<Record<string, string> | undefined>(undefined);
  async function read() {
    const [table, { registers }, code] = await Promise.all([
      call('describe_registers', {}, { target, core }),
      call('read_registers', {}, { target, core }),
      call('disassemble', { count: INSTRUCTIONS }, { target, core }).catch(() => undefined),
    ]);
    const before = last.current ?? registers;
    last.current = registers;
    const names = table.registers.map(({ name }) => name).filter((name) => name in registers);
    return { names, registers, before, instructions: code?.instructions ?? [] };
  }
  return useQuery(state === 'stopped' && read, [stops]);
}

function Cog({ target, core }: { target: Target; core: Core }) {
  const { name, state, stop } = core;
  const { value, error, busy } = useSnapshot(target.name, core);
  const { run, step, over } = runActions(target, core);
  const cause = stop ? capital(stopCause(stop)) : NO_STOP[state];
  return (
    <article class="cog" aria-label={name} aria-busy={busy}>
      <header>
        <a class="grow" href={href({ target: target.name, core: name })}>
          <StateBadge state={state} text={name} />
        </a>
        {[run, step, over].map((action) => (
          <Button
            key={action.label}
            {...action}
            label={`${action.label} ${name}`}
            keys={undefined}
            iconOnly
          />
        ))}
      </header>
      <p class={state === 'unknown' ? 'muted' : 'clip'} title={cause}>
        {cause}
      </p>
      {error && <p class="warn">{sentence(error)}</p>}
      {value && state !== 'unknown' && (
        <div class={classes('scroll mono', state !== 'stopped' && 'moved-on')} tabIndex={0}>
          <p class="clip">
            <b>{value.instructions[0]?.symbol}</b>
          </p>
          {value.instructions.map(({ address, text }, index) => (
            <div key={address} class="row clip" aria-current={index === 0} title={`${address} ${text}`}>
              {text}
            </div>
          ))}
          <hr />
          {value.names.map((register) => (
            <div
              key={register}
              class={classes('register', value.before[register] !== value.registers[register] && 'changed')}
            >
              <span class="name">{register}</span>
              <span class={classes('value', !Number(value.registers[register]) && 'zero')}>
                {value.registers[register]?.slice(2)}
              </span>
            </div>
          ))}
        </div>
      )}
    </article>
  );
}
