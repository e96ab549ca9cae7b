// Run, halt and step for one core, as the toolbar and the cogs offer them.
import { signal } from '@preact/signals';
import type { Capability, Core, Method, Params, Target } from '../api/types';
import { lockId } from '../locks/holding';
import { refusal } from '../state/access';
import { call } from '../state/connection';
import type { Action } from '../ui/Button';

/** The steps that were asked for and are not done, for each core. */
const pending = signal(new Map<string, Params<'step'>[]>());

const keyOf = (target: Target, core: Core) => `${target.name}/${core.name}`;

export const isStepping = (target: Target, core: Core) => pending.value.has(keyOf(target, core));

export function runActions(target: Target, core: Core, cursor?: number, frame = 0) {
  const control = <M extends Method>(method: M, params: Params<M>) =>
    call(method, params, { target: target.name, core: core.name, lock: lockId(target.name) });

  /** Quick presses all count, one after another, until a step ends in something else. */
  async function step(how: Params<'step'>) {
    const key = keyOf(target, core);
    const waiting = pending.peek().get(key);
    if (waiting) return void waiting.push(how);
    const steps = [how];
    pending.value = new Map(pending.peek()).set(key, steps);
    try {
      for (const each of steps) if ((await control('step', each)).reason !== 'step') break;
    } finally {
      pending.value = new Map([...pending.peek()].filter(([other]) => other !== key));
    }
  }

  // A step runs the core for a moment, which must not make the buttons blink.
  const isRunning = core.state === 'running' && !isStepping(target, core);
  // A monitor that cannot halt a core talks to it only once it has stopped by itself.
  const isUnheard = core.state === 'unknown' && !core.runs_with && !core.capabilities.includes('halt');
  const notStopped = isRunning
    ? `${core.name} is running`
    : isUnheard
      ? `${core.name} has reported no stop`
      : undefined;
  const toStart = (capability: Capability) => refusal(target, core, capability) ?? notStopped;
  const toHalt =
    refusal(target, core, 'halt') ?? (core.state === 'stopped' ? `${core.name} is stopped` : undefined);
  const toCursor =
    toStart('run_to') ?? (cursor === undefined ? 'Click an instruction or a line first' : undefined);
  const byLine =
    toStart('step') ??
    (core.program?.has_lines ? undefined : 'A line step needs an ELF file that was built with -g');
  return {
    run: {
      label: 'Run',
      icon: 'run',
      keys: 'F5',
      // A module that has been loaded starts with a resume, also on a core that runs.
      refusal: core.program?.module?.state === 'loaded' ? refusal(target, core, 'resume') : toStart('resume'),
      onPress: () => control('resume', {}),
    },
    halt: { label: 'Halt', icon: 'halt', keys: 'F6', refusal: toHalt, onPress: () => control('halt', {}) },
    intoLine: {
      label: 'Into',
      hint: 'Step one line, into calls',
      icon: 'step',
      keys: 'F7',
      refusal: byLine,
      onPress: () => step({ by: 'line' }),
    },
    overLine: {
      label: 'Over',
      hint: 'Step one line, over calls',
      icon: 'over',
      keys: 'F8',
      refusal: byLine,
      onPress: () => step({ by: 'line', over: true }),
    },
    out: {
      label: 'Out',
      hint: 'Run until the chosen frame returns',
      icon: 'out',
      keys: 'Shift+F8',
      refusal: toStart('step'),
      onPress: () => step({ out: true, frame }),
    },
    step: {
      label: 'Step',
      hint: 'Step one instruction',
      icon: 'step',
      keys: 'F11',
      refusal: toStart('step'),
      onPress: () => step({}),
    },
    over: {
      label: 'Step over',
      hint: 'Step one instruction, over calls',
      icon: 'over',
      keys: 'F10',
      refusal: toStart('step_over'),
      onPress: () => step({ over: true }),
    },
    toCursor: {
      label: 'To cursor',
      icon: 'cursor',
      keys: 'Ctrl+F10',
      refusal: toCursor,
      onPress: () => control('resume', { until: cursor }),
    },
  } satisfies Record<string, Action>;
}
