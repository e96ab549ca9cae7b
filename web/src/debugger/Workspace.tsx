// The panes of one core, and where each of them goes.
import { useComputed } from '@preact/signals';
import { useLayoutEffect, useMemo } from 'preact/hooks';
import type { Capability } from '../api/types';
import { amendRoute, route } from '../state/route';
import { stored } from '../state/stored';
import { OnlyPane, Pane } from '../ui/Pane';
import { Split } from '../ui/Split';
import { Breakpoints } from './breakpoints/Breakpoints';
import { Disassembly } from './code/Disassembly';
import { Source } from './code/Source';
import { StopList } from './kept/StopList';
import { Job } from './live/job';
import { Plots } from './live/Plots';
import { Profile, type ProfileJob } from './live/Profile';
import { Sampler } from './live/sampler';
import { Search, SearchJob } from './live/Search';
import { Memory } from './memory/Memory';
import { Cogs } from './p2/Cogs';
import { History } from './panels/history';
import { Symbols } from './panels/Symbols';
import { Timeline } from './panels/Timeline';
import { DropZone } from './program/DropZone';
import { dropOn } from './program/loading';
import { GsImage } from './ps2/GsImage';
import { Modules } from './ps2/Modules';
import { Threads } from './ps2/Threads';
import { Registers } from './registers/Registers';
import type { Session } from './session';
import { StatusLine } from './StatusLine';
import { Terminal } from './terminal/Terminal';
import { ALL_COGS, Toolbar } from './Toolbar';
import { CallStack } from './variables/CallStack';
import { Inspection } from './variables/inspection';
import { Variables } from './variables/Variables';
import { Watches } from './variables/Watches';

const shares = {
  side: stored('split.side', 0.72),
  upper: stored('split.upper', 0.6),
  source: stored('split.program', 0.61),
  data: stored('split.data', 0.61),
  registers: stored('split.registers', 0.69),
  stack: stored('split.stack', 0.25),
  variables: stored('split.variables', 0.64),
};

/** What the views of one core keep while their tabs are closed. */
function useCoreState(session: Session) {
  const kept = useMemo(() => {
    const inspection = new Inspection(session);
    const profile: ProfileJob = new Job();
    return { inspection, sampler: new Sampler(inspection), profile, search: new SearchJob() };
  }, [session]);
  useLayoutEffect(() => () => [kept.profile, kept.search].forEach((job) => job.cancel()), [kept]);
  useLayoutEffect(
    () =>
      session.programKey.subscribe(() =>
        [kept.profile, kept.search, kept.sampler].forEach((each) => each.forget()),
      ),
    [session, kept],
  );
  return kept;
}

function useHistory(target: string, isLog?: boolean) {
  const history = useMemo(() => new History(target, isLog), [target, isLog]);
  useLayoutEffect(() => history.follow(), [history]);
  return history;
}

export function Workspace({ session }: { session: Session }) {
  const { name, target } = session;
  const kept = useCoreState(session);
  const history = useHistory(target.peek().name);
  const log = useHistory(target.peek().name, true);
  const showsCogs = route.view.value === ALL_COGS && session.core.peek().spaces.includes('cog');
  const data = [
    { id: 'memory', label: 'Memory', content: <Memory key={name} session={session} /> },
    { id: 'search', label: 'Search', content: <Search key={name} session={session} job={kept.search} /> },
    { id: 'breakpoints', label: 'Breakpoints', content: <Breakpoints key={name} session={session} /> },
    { id: 'symbols', label: 'Symbols', content: <Symbols key={name} session={session} /> },
  ];
  const activity = [
    { id: 'terminal', label: 'Terminal', content: <Terminal status={target} /> },
    { id: 'timeline', label: 'Timeline', content: <Timeline history={history} /> },
    { id: 'log', label: 'Log', content: <Timeline history={log} /> },
  ];
  const panes = (
    <Split label="Height of the code" direction="column" share={shares.upper}>
      {showsCogs ? <Cogs status={target} /> : <CodePanes key={name} {...kept} />}
      <Split label="Width of the memory" direction="row" share={shares.data}>
        <Pane
          label="Data"
          views={data}
          selected={session.dataView.value}
          onSelect={(id) => (session.dataView.value = id)}
        />
        <Pane label="Activity" views={activity} />
      </Split>
    </Split>
  );
  return (
    <main class="debugger">
      <Toolbar session={session} showsCogs={showsCogs} />
      <StatusLine session={session} />
      {showsCogs ? (
        panes
      ) : (
        <Split label="Width of the code" direction="row" share={shares.side}>
          {panes}
          <StatePanes key={name} inspection={kept.inspection} />
        </Split>
      )}
      <ProgramDrop session={session} />
    </main>
  );
}

function ProgramDrop({ session }: { session: Session }) {
  return <DropZone {...dropOn(session)} />;
}

const isVectorUnit = (session: Session) => session.core.peek().spaces.includes('micro');

function CodePanes({ inspection, sampler, profile }: ReturnType<typeof useCoreState>) {
  const { session } = inspection;
  const capabilities = useComputed(() => session.core.value.capabilities).value;
  const has = (capability: Capability) => capabilities.includes(capability);
  const program = [
    isVectorUnit(session)
      ? { id: 'vectors', label: 'Vectors', content: <Registers session={session} firstGroup="float" /> }
      : { id: 'source', label: 'Source', content: <Source inspection={inspection} /> },
    { id: 'stops', label: 'Kept stops', content: <StopList target={session.target.peek().name} /> },
    has('threads') && { id: 'threads', label: 'Threads', content: <Threads session={session} /> },
    has('modules') && { id: 'modules', label: 'Modules', content: <Modules session={session} /> },
    has('gs_image') && { id: 'gs', label: 'GS image', content: <GsImage session={session} /> },
  ].filter((view) => view !== false);
  const machine = [
    { id: 'code', label: 'Disassembly', content: <Disassembly session={session} /> },
    { id: 'plots', label: 'Plots', content: <Plots sampler={sampler} /> },
    { id: 'profile', label: 'Profile', content: <Profile session={session} job={profile} /> },
  ];
  return (
    <Split label="Width of the source" direction="row" share={shares.source}>
      <Pane
        label="Program"
        views={program}
        selected={route.view.value ?? 'source'}
        onSelect={(view) => amendRoute({ view })}
      />
      <Pane label="Execution" views={isVectorUnit(session) ? machine.slice(0, 1) : machine} />
    </Split>
  );
}

function StatePanes({ inspection }: { inspection: Inspection }) {
  const { session } = inspection;
  const registers = (
    <OnlyPane label="Registers">
      <Registers session={session} />
    </OnlyPane>
  );
  if (isVectorUnit(session)) return registers;
  const scopes = [
    { id: 'locals', label: 'Variables', content: <Variables inspection={inspection} scope="locals" /> },
    { id: 'globals', label: 'Globals', content: <Variables inspection={inspection} scope="globals" /> },
  ];
  return (
    <Split label="Height of the registers" direction="column" share={shares.registers}>
      <Split label="Height of the call stack" direction="column" share={shares.stack}>
        <OnlyPane label="Call stack">
          <CallStack session={session} />
        </OnlyPane>
        <Split label="Height of the variables" direction="column" share={shares.variables}>
          <Pane label="Scope" views={scopes} />
          <OnlyPane label="Watch">
            <Watches inspection={inspection} />
          </OnlyPane>
        </Split>
      </Split>
      {registers}
    </Split>
  );
}
