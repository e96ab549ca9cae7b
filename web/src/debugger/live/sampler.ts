// Polling the watch expressions of a running core.
import { signal } from '@preact/signals';
import { hasCode, messageOf } from '../../api/error';
import type { Variable } from '../../api/types';
import type { Inspection } from '../variables/inspection';
import { addCost, NO_COST } from './cost';

/** The server's limit. */
export const MOST_PLOTS = 16;
const MOST_POINTS = 600;

export interface Series {
  /** In seconds since the start. */
  times: number[];
  /** Null where there was no number. */
  numbers: (number | null)[];
  last: Variable;
}

export class Sampler {
  readonly intervalMs = signal(250);
  readonly isOn = signal(false);
  /** Only the user sets this, and it lasts no longer than their control. */
  readonly interrupts = signal(false);
  /** The target has said that it cannot be read without stopping the program. */
  readonly needsHalts = signal(false);
  readonly error = signal('');
  readonly series = signal(new Map<string, Series>());
  readonly spent = signal({ cost: NO_COST, samples: 0, elapsedMs: 0 });
  private started = 0;
  private runs = 0;

  constructor(readonly inspection: Inspection) {}

  get expressions() {
    return this.inspection.watches.value.slice(0, MOST_PLOTS);
  }

  /** Two programs never share a line, so sampling that is on starts anew. */
  forget() {
    if (this.isOn.peek()) this.start();
    else this.clear();
  }

  start() {
    this.clear();
    this.isOn.value = true;
    this.started = performance.now();
    void this.poll(++this.runs);
  }

  stop() {
    this.runs++;
    this.isOn.value = false;
  }

  private clear() {
    this.series.value = new Map();
    this.spent.value = { cost: NO_COST, samples: 0, elapsedMs: 0 };
    this.error.value = '';
  }

  /** The pause comes after each answer, so that a slow link is never asked for more than it can give. */
  private async poll(run: number) {
    const { session } = this.inspection;
    while (run === this.runs) {
      const { expressions } = this;
      const stops = session.stops.peek();
      const began = performance.now();
      const isDue = expressions.length > 0 && session.core.peek().state === 'running' && !document.hidden;
      try {
        const interrupt = this.interrupts.peek();
        const sample =
          isDue && (await session[interrupt ? 'control' : 'read']('sample', { expressions, interrupt }));
        if (run !== this.runs) return;
        if (sample) this.add(expressions, sample.values);
        await this.pause();
        if (sample && run === this.runs) {
          const { cost, samples, elapsedMs } = this.spent.peek();
          this.spent.value = {
            cost: addCost(cost, sample.cost),
            samples: samples + 1,
            elapsedMs: elapsedMs + performance.now() - began,
          };
        }
      } catch (error) {
        if (run !== this.runs) return;
        if (hasCode(error, 'wrong_state')) {
          // A stop in the middle of a sample spoils only that one.
          if (this.spent.peek().cost.running || session.stops.peek() !== stops) {
            await this.pause();
            continue;
          }
          this.needsHalts.value = true;
        }
        // The server's own words are about a parameter of the API.
        this.error.value = hasCode(error, 'wrong_state')
          ? `Each read of ${session.name} stops the running program`
          : messageOf(error);
        this.stop();
      }
    }
  }

  private pause() {
    return new Promise((resolve) => setTimeout(resolve, this.intervalMs.peek()));
  }

  private add(expressions: string[], values: Variable[]) {
    const time = (performance.now() - this.started) / 1000;
    const series = new Map<string, Series>();
    expressions.forEach((expression, index) => {
      const last = values[index];
      const { times = [], numbers = [] } = this.series.peek().get(expression) ?? {};
      if (last)
        series.set(expression, {
          times: [...times, time].slice(-MOST_POINTS),
          numbers: [...numbers, last.number ?? null].slice(-MOST_POINTS),
          last,
        });
    });
    this.series.value = series;
  }
}
