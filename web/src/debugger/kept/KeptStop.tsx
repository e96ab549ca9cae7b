// A stop as it was stored. It needs nothing of the target, which may be running, gone or someone else's.
import { useState } from 'preact/hooks';
import { hasCode } from '../../api/error';
import type { Register, Schemas, Variable } from '../../api/types';
import { call } from '../../state/connection';
import { href } from '../../state/route';
import { stored } from '../../state/stored';
import { capital, classes, naturalOrder } from '../../ui/format';
import { Empty, OnlyPane } from '../../ui/Pane';
import { Split } from '../../ui/Split';
import { useQuery } from '../../ui/useQuery';
import { highlight } from '../code/highlight';
import { LineText } from '../code/LineText';
import { valueParts } from '../registers/values';
import { FrameList } from '../variables/CallStack';
import { stopCause, stopPlace } from '../words';
import { CopyLink } from './link';
import { StopList, stopTime, useKeptVersion } from './StopList';

type Kept = Schemas['KeptStop'];

const shares = {
  side: stored('split.kept.side', 0.55),
  source: stored('split.kept.source', 0.4),
  stack: stored('split.kept.stack', 0.26),
  variables: stored('split.kept.variables', 0.45),
};

function Excerpt({ frame }: { frame?: Schemas['KeptFrame'] }) {
  if (!frame?.source) return <Empty text="No source line is known for this frame" />;
  const { excerpt, source } = frame;
  if (!excerpt)
    return (
      <Empty text={`This frame was at line ${source.line} of ${source.file}, which nobody had supplied`} />
    );
  return (
    <div class="listing source excerpt mono" tabIndex={0}>
      <p class="muted">{source.file}</p>
      <div class="lines">
        {highlight(source.file, excerpt.lines.join('\n')).map((tokens, index) => (
          <div key={index} class="row" aria-current={excerpt.first_line + index === source.line}>
            <span class="line-number">{excerpt.first_line + index}</span>
            <span>
              <LineText tokens={tokens} />
            </span>
          </div>
        ))}
      </div>
    </div>
  );
}

function KeptVariables({ variables = [] }: { variables?: Variable[] }) {
  if (variables.length === 0) return <Empty text="No variables of this frame were kept" />;
  return (
    <ul class="variables whole scroll mono" tabIndex={0}>
      {variables.map(({ name, value, type, available }, index) => (
        <li key={index} class="variable" data-variable={name}>
          <span class="name clip">{name}</span>
          <span class={classes('value wrap', !available && 'muted')}>{value}</span>
          <span class="type clip" title={type}>
            {type}
          </span>
        </li>
      ))}
    </ul>
  );
}

function KeptRegisters({ target, stop: { core, registers } }: { target: string; stop: Kept }) {
  // The table gives the usual order. A core that is gone has none, and its registers go by name.
  const table = useQuery(() => call('describe_registers', {}, { target, core }), [core]);
  const known = new Map<string, Register>(table.value?.registers.map((each) => [each.name, each]));
  const names = new Set([...known.keys(), ...Object.keys(registers).sort(naturalOrder)]);
  const cells = [...names].flatMap((name) => {
    const value = registers[name];
    const register = known.get(name);
    if (value === undefined) return [];
    return {
      name,
      text: register ? valueParts(register, BigInt(value), 'natural').join(' ') : String(value),
    };
  });
  if (cells.length === 0) return <Empty text="The registers could not be read" />;
  const widest = (key: 'name' | 'text') => `${Math.max(...cells.map((cell) => cell[key].length))}ch`;
  return (
    <div
      class="registers scroll mono"
      tabIndex={0}
      aria-busy={table.busy}
      style={{ '--name': widest('name'), '--value': widest('text') }}
    >
      {cells.map(({ name, text }) => (
        <div key={name} class="register" data-register={name}>
          <span class="name">{name}</span>
          <span class={classes('value', /^[0 ]+$/.test(text) && 'zero')}>{text}</span>
        </div>
      ))}
    </div>
  );
}

function Details({ target, stop }: { target: string; stop: Kept }) {
  const [chosen, setChosen] = useState(0);
  const frame = stop.frames[chosen];
  return (
    <>
      <div class={`bar status status-${stop.reason === 'exception' ? 'bad' : 'stopped'}`}>
        <span class="clip grow" role="status" aria-label="State">
          {stop.core}: <b>{capital(stopCause(stop))}</b> {stopPlace(stop)}
        </span>
        <span class="muted clip">
          {[stop.program, stop.user && `run by ${stop.user}`].filter(Boolean).join(', ')}
        </span>
      </div>
      <Split label="Width of the source" direction="row" share={shares.side}>
        <Split label="Height of the source" direction="column" share={shares.source}>
          <OnlyPane label="Source">
            <Excerpt frame={frame} />
          </OnlyPane>
          <OnlyPane label="Kept stops">
            <StopList target={target} />
          </OnlyPane>
        </Split>
        <Split label="Height of the call stack" direction="column" share={shares.stack}>
          <OnlyPane label="Call stack">
            <FrameList {...stop} chosen={chosen} onChoose={setChosen} />
          </OnlyPane>
          <Split label="Height of the variables" direction="column" share={shares.variables}>
            <OnlyPane label="Variables">
              <KeptVariables variables={frame?.variables} />
            </OnlyPane>
            <OnlyPane label="Registers">
              <KeptRegisters target={target} stop={stop} />
            </OnlyPane>
          </Split>
        </Split>
      </Split>
    </>
  );
}

export function KeptStop({ target, id }: { target: string; id: string }) {
  const [stop, setStop] = useState<Kept>();
  async function read() {
    if (!/^\d+$/.test(id)) throw new Error(`This link is damaged: "${id}" is not the number of a stop`);
    const gone = `Stop ${id} of ${target} is no longer kept. Old stops give way to new ones`;
    setStop(
      await call('read_stop', { id }, { target }).catch((error) =>
        Promise.reject(hasCode(error, 'not_found') ? new Error(gone) : error),
      ),
    );
  }
  // Once it has been read it stays in view, even if the server drops it.
  const { error, busy } = useQuery(!stop && read, [useKeptVersion(target)]);
  return (
    <main class="debugger" aria-busy={busy}>
      <div class="bar kept">
        <h2>Kept stop {id}</h2>
        <span class="muted clip grow">
          {stop && `As it was on ${stopTime.format(new Date(stop.time))}. The target may have moved on.`}
        </span>
        {stop && <CopyLink target={target} id={stop.id} />}
        <a href={href({ target, core: stop?.core })}>Open the live target</a>
      </div>
      {stop && <Details target={target} stop={stop} />}
      {!stop && error && (
        <>
          <div class="view" role="alert">
            <Empty text={error} />
          </div>
          <OnlyPane label="Kept stops">
            <StopList target={target} />
          </OnlyPane>
        </>
      )}
    </main>
  );
}
