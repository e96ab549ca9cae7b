import { signal } from '@preact/signals';
import { hasCode } from '../../api/error';
import type { Cost, Schemas } from '../../api/types';
import { controlRefusal } from '../../state/access';
import { Button } from '../../ui/Button';
import { byteSize, counted, hexAddress, LAST_ADDRESS, parseAddress, sentence } from '../../ui/format';
import { Empty } from '../../ui/Pane';
import { Select } from '../../ui/Select';
import { Table } from '../../ui/Table';
import { AddressLink } from '../AddressLink';
import { resolvePlace } from '../GoTo';
import type { Session } from '../session';
import { addCost, CostNote, costText, NO_COST, timeText } from './cost';
import { Job } from './job';

/** A search pauses after this many, as whoever finds so many seldom wants the rest. */
const MATCHES_AT_ONCE = 100;
const KINDS = [
  ['text', 'text'],
  ['bytes', 'hex'],
] as const;

const HEX_PATTERN = /^([\da-f]{2}|\?\?)+$/i;

interface Progress {
  pattern: { text: string } | { bytes: string };
  matches: Schemas['Match'][];
  /** Where the rest of the range starts, if there is any. */
  next?: number;
  start: number;
  end: number;
  cost: Cost;
  /** A request on the running core has not been answered, so `cost` lacks its share. */
  isCostShort?: boolean;
}

export class SearchJob extends Job<Progress> {
  readonly form = signal<{ kind: 'text' | 'bytes'; pattern: string; from?: string; length: string }>({
    kind: 'text',
    pattern: '',
    length: '0x10000',
  });
  /** The server has shown that a search of this core is control while it runs. */
  readonly needsControl = signal(false);
}

/** The server ends each answer at its limit of time, so a long range takes several. */
async function goOn(session: Session, job: SearchJob, from: Progress, cancelled: AbortSignal) {
  cancelled.throwIfAborted();
  let progress = from;
  const most = from.matches.length + MATCHES_AT_ONCE;
  while (progress.next !== undefined && progress.matches.length < most) {
    const { pattern, matches, next: address, end, cost } = progress;
    const range = { address, length: end - address, limit: most - matches.length };
    const isCostShort = progress.isCostShort || session.core.peek().state !== 'stopped';
    job.result.value = { ...progress, isCostShort };
    const found = await session.apart('search_memory', { ...pattern, ...range }, cancelled).catch((error) => {
      if (cancelled.aborted) throw error;
      // A search that fails at its start has nothing to go on from.
      job.result.value = address === progress.start ? undefined : progress;
      const isRefused = hasCode(error, 'locked') || hasCode(error, 'forbidden');
      if (!isRefused || !controlRefusal(session.target.peek())) throw error;
      job.needsControl.value = true;
    });
    if (!found) return;
    const next = parseAddress(found.next);
    job.result.value = progress = {
      ...progress,
      matches: [...matches, ...found.matches],
      next: next !== undefined && next < end ? next : undefined,
      cost: addCost(cost, found.cost),
    };
  }
}

function outcome({ matches, next }: Progress, isRunning: boolean): string {
  const found = counted(matches.length, 'match', 'matches');
  if (next === undefined) return `${found} in the whole range.`;
  return `${found} before ${hexAddress(next)}. ${isRunning ? 'Searching...' : 'The rest has not been searched.'}`;
}

function spentText({ cost, isCostShort }: Progress, isRunning: boolean): string | false {
  if (isRunning) return cost.running && costText(cost);
  if (!isCostShort) return costText(cost);
  return cost.running
    ? `${costText(cost)} What a pause has cut short comes on top.`
    : 'not known, as the search was paused while it read the running core.';
}

export function Search({ session, job }: { session: Session; job: SearchJob }) {
  const { program, state } = session.core.value;
  const form = job.form.value;
  const from = form.from ?? program?.entry ?? '0';
  const length = Number(form.length);
  const isLength = Number.isInteger(length) && length > 0;
  const progress = job.result.value;
  const isRunning = job.isRunning.value;
  const noControl = job.needsControl.value && state !== 'stopped' && controlRefusal(session.target.value);
  const refusal = noControl
    ? `A search stops the running program, which you cannot do now. ${noControl}`
    : undefined;
  const error = refusal ?? job.error.value;

  function onSubmit(event: Event) {
    event.preventDefault();
    if (refusal) return;
    job.result.value = undefined;
    void job.run(async (cancelled) => {
      if (!isLength) throw new Error(`"${form.length}" is not a number of bytes`);
      if (form.kind === 'bytes' && !HEX_PATTERN.test(form.pattern.replace(/\s/g, '')))
        throw new Error('Give two hex digits for each byte, or ?? for any byte');
      const next = await resolvePlace(session, from);
      if (next + length > LAST_ADDRESS + 1) throw new Error('The range goes past the end of memory');
      const pattern = form.kind === 'text' ? { text: form.pattern } : { bytes: form.pattern };
      await goOn(
        session,
        job,
        { pattern, matches: [], start: next, next, end: next + length, cost: NO_COST },
        cancelled,
      );
    });
  }

  const field = (name: 'pattern' | 'from' | 'length', value: string) => ({
    value,
    required: true,
    autocomplete: 'off',
    spellcheck: false,
    onInput: (event: Event) =>
      (job.form.value = { ...form, [name]: (event.target as HTMLInputElement).value }),
  });
  const rows = (progress?.matches ?? []).map(({ address, symbol }) => ({
    key: address,
    cells: [<AddressLink session={session} address={address} isData />, <span class="mono">{symbol}</span>],
  }));
  const cost = progress?.cost;
  return (
    <>
      <form class="strip search" onSubmit={onSubmit}>
        <Select
          label="Kind of pattern"
          value={form.kind}
          options={KINDS}
          onChange={(kind) => (job.form.value = { ...form, kind })}
        />
        <input
          class="grow mono"
          aria-label="Pattern"
          placeholder={form.kind === 'text' ? 'Text' : '0d 0a ?? ff'}
          {...field('pattern', form.pattern)}
        />
        <label class="choice">
          From <input class="mono" {...field('from', from)} />
        </label>
        <label class="choice">
          Bytes <input class="mono" {...field('length', form.length)} />
        </label>
        <button class="button" aria-disabled={refusal ? true : undefined} title={refusal}>
          Search
        </button>
      </form>
      {error && (
        <p class="strip bad wrap" role="alert">
          {sentence(error)}
        </p>
      )}
      {progress && (
        <div class="strip">
          <span class="grow clip" role="status">
            {outcome(progress, isRunning)}
          </span>
          {isRunning && <Button label="Pause" onPress={() => job.cancel()} />}
          {!isRunning && progress.next !== undefined && (
            <Button
              label="Go on"
              refusal={refusal}
              onPress={() => job.run((cancelled) => goOn(session, job, progress, cancelled))}
            />
          )}
        </div>
      )}
      {rows.length > 0 ? (
        <Table columns={['Address', 'Symbol']} rows={rows} />
      ) : progress || error ? (
        <div class="grow" />
      ) : (
        <Empty
          text={
            job.ending.value === 'outdated'
              ? 'The program has changed since the last search'
              : 'Finds text, or bytes in memory order where ?? is any byte'
          }
        />
      )}
      <CostNote spent={progress && spentText(progress, isRunning)}>
        {state === 'stopped'
          ? 'While the core is stopped, a search costs the program nothing.'
          : `A search reads ${isLength ? byteSize(length) : 'the range'} over the link, which may hold the program up`}
        {state !== 'stopped' &&
          (cost?.bytes && isLength ? ` for about ${timeText((length * cost.busy_ms) / cost.bytes)}.` : '.')}
      </CostNote>
    </>
  );
}
