import { useState } from 'preact/hooks';
import type { Schemas } from '../../api/types';
import { Button } from '../../ui/Button';
import { counted } from '../../ui/format';
import { Empty, Tools } from '../../ui/Pane';
import { Select } from '../../ui/Select';
import { Table } from '../../ui/Table';
import { AddressLink } from '../AddressLink';
import type { Session } from '../session';
import { CostNote, costText, percent, timeText } from './cost';
import type { Job } from './job';

const INTERVAL_MS = 20;
const SIZES = [30, 100, 300, 1000].map((count) => [String(count), `${count} samples`] as const);

const ENDINGS = {
  cancelled: 'The profile was cancelled, and its samples are lost',
  outdated: 'The program has changed since the last profile',
};
const CANCELLED_COST = `not known. Until it was cancelled, it halted the core up to ${1000 / INTERVAL_MS} times a second.`;

export type ProfileJob = Job<Schemas['Profile']>;

export function Profile({ session, job }: { session: Session; job: ProfileJob }) {
  const [samples, setSamples] = useState(100);
  const ending = job.ending.value;
  const profile = ending ? undefined : job.result.value;
  const isRunning = job.isRunning.value;
  const refusal =
    session.refusal('halt') ??
    (session.core.value.state === 'running' ? undefined : `Run ${session.name} first`);
  const start = () =>
    void job.run(async (cancelled) => {
      job.result.value = await session.apart('profile', { samples, interval_ms: INTERVAL_MS }, cancelled);
    });

  const rows = (profile?.functions ?? []).map((each) => {
    const share = each.samples / (profile?.samples ?? 1);
    return {
      key: each.pc,
      cells: [
        <span class="wrap">
          <AddressLink session={session} address={each.pc} text={each.function ?? '(no symbol)'} />
        </span>,
        <span class="share figures">
          <span class="meter">
            <span style={{ width: percent(share) }} />
          </span>
          {percent(share)}
        </span>,
        each.samples,
      ],
    };
  });
  const perHalt = profile?.cost.interruptions ? profile.cost.busy_ms / profile.cost.interruptions : undefined;
  const nothing = profile
    ? 'The core stopped before the first sample'
    : 'A profile shows in which functions the running program spends its time';
  return (
    <>
      <Tools>
        <Select
          label="Samples"
          value={String(samples)}
          options={SIZES}
          onChange={(count) => setSamples(Number(count))}
        />
        {isRunning ? (
          <Button label="Cancel" onPress={() => job.cancel()} />
        ) : (
          <Button label="Start" refusal={refusal} onPress={start} />
        )}
      </Tools>
      {isRunning || job.error.value || rows.length === 0 ? (
        <Empty text={isRunning ? 'Sampling...' : job.error.value || (ending ? ENDINGS[ending] : nothing)} />
      ) : (
        <Table columns={['Function', 'Share', 'Samples']} rows={rows} />
      )}
      <CostNote
        spent={
          ending === 'cancelled'
            ? CANCELLED_COST
            : profile &&
              !isRunning &&
              `${counted(profile.samples, 'sample')}, ${costText(profile.cost, profile.elapsed_ms)}`
        }
      >
        A profile halts the core {samples} times, over at least {timeText(samples * INTERVAL_MS)}.
        {perHalt !== undefined && ` That holds the program up for about ${timeText(samples * perHalt)}.`}
      </CostNote>
    </>
  );
}
