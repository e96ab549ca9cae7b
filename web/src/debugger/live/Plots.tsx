import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { report } from '../../state/notices';
import { theme } from '../../state/theme';
import { Button } from '../../ui/Button';
import { counted, sentence } from '../../ui/format';
import { Empty, Tools } from '../../ui/Pane';
import { Select } from '../../ui/Select';
import type { openChart } from './chart';
import { CostNote, costText, timeText } from './cost';
import { MOST_PLOTS, type Sampler, type Series } from './sampler';

const INTERVALS = [50, 250, 1000, 5000].map(
  (ms) => [String(ms), `every ${ms < 1000 ? `${ms} ms` : `${ms / 1000} s`}`] as const,
);

function Chart({
  series,
  label,
  onPoint,
}: {
  series: Series;
  label: string;
  onPoint: (index?: number) => void;
}) {
  const element = useRef<HTMLDivElement>(null);
  const [chart, setChart] = useState<ReturnType<typeof openChart>>();
  const colours = theme.value;
  useLayoutEffect(() => {
    let isWanted = true;
    let opened: typeof chart;
    import('./chart').then(
      ({ openChart }) =>
        isWanted && element.current && setChart((opened = openChart(element.current, onPoint))),
      () => report('The plots could not be loaded; reload the page'),
    );
    return () => {
      isWanted = false;
      opened?.close();
    };
  }, [colours, onPoint]);
  useLayoutEffect(() => chart?.draw(series.times, series.numbers), [chart, series]);
  return <div ref={element} class="chart" role="img" aria-label={label} />;
}

function Plot({ expression, series }: { expression: string; series: Series }) {
  const [pointed, setPointed] = useState<number>();
  const numbers = series.numbers.filter((number) => number !== null);
  const time = pointed === undefined ? undefined : series.times[pointed];
  const label = `${counted(numbers.length, 'sample')} of ${expression}, from ${Math.min(...numbers)} to ${Math.max(...numbers)}`;
  return (
    <figure class="plot">
      <figcaption class="mono">
        <b class="clip">{expression}</b>
        <span class="clip" title={series.last.value}>
          {time === undefined
            ? series.last.value
            : `${series.numbers[pointed ?? 0] ?? 'no value'} at ${time.toFixed(2)} s`}
        </span>
      </figcaption>
      {numbers.length > 0 ? (
        <Chart series={series} label={label} onPoint={setPointed} />
      ) : (
        series.last.available && <p class="muted">Only a number can be plotted.</p>
      )}
    </figure>
  );
}

export function Plots({ sampler }: { sampler: Sampler }) {
  const { session } = sampler.inspection;
  const { expressions, isOn, interrupts, intervalMs, error } = sampler;
  const haltRefusal = session.refusal('halt');
  // Nothing goes on costing the program once it is out of sight.
  useLayoutEffect(() => () => sampler.stop(), [sampler]);
  useLayoutEffect(() => {
    if (!haltRefusal || !interrupts.peek()) return;
    interrupts.value = false;
    sampler.stop();
  }, [haltRefusal, interrupts, sampler]);

  const plots = expressions.flatMap((expression) => {
    const series = sampler.series.value.get(expression);
    return series ? <Plot key={expression} expression={expression} series={series} /> : [];
  });
  const { cost, samples, elapsedMs } = sampler.spent.value;
  const isIdle = isOn.value && session.core.value.state !== 'running';
  const none =
    expressions.length === 0 ? 'Add a watch on a global first; the watches are what is plotted' : undefined;
  return (
    <>
      <Tools>
        <Select
          label="Time between samples"
          value={String(intervalMs.value)}
          options={INTERVALS}
          onChange={(ms) => (intervalMs.value = Number(ms))}
        />
        {isOn.value ? (
          <Button label="Stop" onPress={() => sampler.stop()} />
        ) : (
          <Button label="Start" refusal={none} onPress={() => sampler.start()} />
        )}
      </Tools>
      {error.value && (
        <p class="strip warn wrap" role="alert">
          {sentence(error.value)}
        </p>
      )}
      {sampler.needsHalts.value && (
        <div class="strip">
          {haltRefusal ? (
            <p class="wrap">
              Plotting has to halt this core, which you cannot do now. {sentence(haltRefusal)}
            </p>
          ) : (
            <label class="choice">
              <input
                type="checkbox"
                checked={interrupts.value}
                onChange={() => (interrupts.value = !interrupts.value)}
              />{' '}
              Halt the core for each sample
            </label>
          )}
        </div>
      )}
      {isIdle && <p class="strip muted">Sampling goes on when {session.name} runs.</p>}
      {plots.length > 0 ? (
        <div class="scroll" tabIndex={0}>
          {plots}
        </div>
      ) : (
        <Empty
          text={
            none ??
            (isOn.value
              ? 'No samples yet'
              : `Start plots ${expressions.join(', ')} while ${session.name} runs`)
          }
        />
      )}
      <CostNote spent={samples > 0 && `${counted(samples, 'sample')}, ${costText(cost, elapsedMs)}`}>
        {interrupts.value
          ? 'Each sample halts the core, reads the values and resumes it.'
          : 'Each sample reads the values over the link, which may hold the program up.'}
        {cost.running && ` One takes about ${timeText(cost.busy_ms / samples)}.`}
        {sampler.inspection.watches.value.length > MOST_PLOTS &&
          ` Only the first ${MOST_PLOTS} watches are plotted.`}
      </CostNote>
    </>
  );
}
