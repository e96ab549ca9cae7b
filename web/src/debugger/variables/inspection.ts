// Reading a core's variables, and what the page remembers of them from one stop to the next.
import { signal, type Signal } from '@preact/signals';
import type { Params, Variable } from '../../api/types';
import { stored } from '../../state/stored';
import type { Session } from '../session';

/** Every open list is read again at each step, so a page is about what a pane can show. */
export const PAGE = 25;
const MOST_REMEMBERED = 20_000;

/** When and where a variable was read. Its `reference` and `expression` hold only there. */
export interface Origin {
  frame: number;
  version: number;
  stops: number;
  function?: string | null;
  /** Tells the calls of a recursion apart. */
  depth?: number;
}

export interface Item {
  variable: Variable;
  /** Names it across stops, as a `reference` does not. */
  path: string;
  origin: Origin;
  /** Its value at the stop before, if that was another. */
  before?: string;
}

export interface Page {
  path: string;
  items: Item[];
  start: number;
  total: number;
}

export class Inspection {
  readonly watches: Signal<string[]>;
  /** The paths of the variables whose parts are shown. */
  readonly opened = signal(new Set<string>());
  /** For each list that is not at its first page, where it is. */
  readonly starts = signal(new Map<string, number>());
  private readonly seen = new Map<string, { stops: number; value: string; before?: string }>();

  constructor(readonly session: Session) {
    this.watches = stored<string[]>(`watches.${session.target.peek().name}/${session.name}`, []);
  }

  watch(expression: string) {
    if (!this.watches.peek().includes(expression)) this.watches.value = [...this.watches.peek(), expression];
  }

  unwatch(expression: string) {
    this.watches.value = this.watches.peek().filter((each) => each !== expression);
  }

  toggle(path: string) {
    const opened = new Set(this.opened.peek());
    if (!opened.delete(path)) opened.add(path);
    this.opened.value = opened;
  }

  turnTo(path: string, start: number) {
    this.starts.value = new Map(this.starts.peek()).set(path, start);
  }

  /** A page of the chosen frame's variables, or of the globals. */
  async list(scope: 'locals' | 'globals'): Promise<Page> {
    if (scope === 'globals') return this.page(scope, { ...this.now(), frame: 0 }, { scope });
    const [origin, page] = await Promise.all([this.inFrame(), this.fetch(scope, this.now(), { scope })]);
    // Another function's variable of the same name is neither open nor changed because this one is.
    return { ...page, items: this.items(`${scope}\n${origin.function}`, origin, page.variables) };
  }

  parts({ path, origin, variable }: Item): Promise<Page> {
    return this.page(path, origin, { of: variable.reference });
  }

  /** `group` keeps the state of a watch apart from that of the same expression elsewhere. */
  async evaluate(expression: string, group: 'watch' | 'hover'): Promise<Item> {
    const frame = this.frameNumber(this.now());
    const [origin, variable] = await Promise.all([
      this.inFrame(),
      this.session.read('evaluate', { expression, frame }),
    ]);
    // A watch follows its expression from one function to the next.
    return this.item(
      `${group}\n${expression}`,
      { ...origin, depth: undefined },
      { ...variable, name: expression },
    );
  }

  async assign({ variable, origin }: Item, value: string) {
    if (origin.stops !== this.session.stops.peek())
      throw new Error(`The core has moved on since ${variable.name} was read`);
    await this.session.control('assign', {
      expression: variable.expression ?? '',
      value,
      frame: this.frameNumber(origin),
    });
  }

  private now(): Origin {
    const { frame, valuesVersion, stops } = this.session;
    return { frame: frame.peek(), version: valuesVersion.peek(), stops: stops.peek() };
  }

  /** A running core has no frames. */
  private frameNumber({ frame }: Origin) {
    return (this.session.core.peek().state === 'stopped' && frame) || undefined;
  }

  private async inFrame(): Promise<Origin> {
    const origin = this.now();
    if (this.session.core.peek().state !== 'stopped') return origin;
    // The stack's pane tells why there is none.
    const frames = (await this.session.readStack().catch(() => undefined))?.frames ?? [];
    return { ...origin, function: frames[origin.frame]?.function, depth: frames.length - origin.frame };
  }

  private async fetch(path: string, origin: Origin, what: Params<'list_variables'>) {
    const read = async (start: number) => {
      const range = { start, count: PAGE, frame: this.frameNumber(origin) };
      return { path, start, ...(await this.session.read('list_variables', { ...what, ...range })) };
    };
    const page = await read(this.starts.peek().get(path) ?? 0);
    // The list has become shorter since that page was chosen.
    return page.start > 0 && page.variables.length === 0 ? read(0) : page;
  }

  private async page(path: string, origin: Origin, what: Params<'list_variables'>): Promise<Page> {
    const page = await this.fetch(path, origin, what);
    return { ...page, items: this.items(path, origin, page.variables) };
  }

  private items(parent: string, origin: Origin, variables: Variable[]): Item[] {
    return variables.map((variable, index) => {
      // An inner block may hide a name of an outer one.
      const namesakes = variables.slice(0, index).filter(({ name }) => name === variable.name).length;
      return this.item(`${parent}\n${variable.name} ${namesakes}`, origin, variable);
    });
  }

  private item(path: string, origin: Origin, variable: Variable): Item {
    const { stops, depth } = origin;
    const { value } = variable;
    const key = `${depth} ${path}`;
    const last = this.seen.get(key);
    // What was last seen several stops ago says nothing about the step that has just been made.
    const before =
      last?.stops === stops
        ? (last.before ?? last.value)
        : last?.stops === stops - 1
          ? last.value
          : undefined;
    if (this.seen.size > MOST_REMEMBERED) this.seen.clear();
    // A read that the next step has overtaken may hold the values of either stop.
    if (stops === this.session.stops.peek()) this.seen.set(key, { stops, value, before });
    return { variable, path, origin, before: before === value ? undefined : before };
  }
}
