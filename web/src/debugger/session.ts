// One core as the page sees it: what is out of date, where the cursor is, and the commands.
import { batch, computed, signal, type ReadonlySignal, type Signal } from '@preact/signals';
import { corePath, request } from '../api/rest';
import type {
  Breakpoint,
  Capability,
  Core,
  Frame,
  Method,
  Params,
  Result,
  ServerEvent,
  SourceLine,
  Stop,
  Target,
} from '../api/types';
import { lockId } from '../locks/holding';
import { refusal } from '../state/access';
import { call, callApart, listen } from '../state/connection';
import { notify, withdraw } from '../state/notices';
import { amendRoute, pushRoute, route } from '../state/route';
import { hexAddress, parseAddress } from '../ui/format';

const bump = (...counters: Signal<number>[]) =>
  counters.forEach((counter) => (counter.value = counter.peek() + 1));

/** After a stop these go first on the link. */
const URGENT: Method[] = ['read_stack', 'list_variables'];
/** These use the link too, and wait for the urgent ones. */
const PATIENT: Method[] = [
  'read_memory',
  'read_registers',
  'disassemble',
  'evaluate',
  'list_threads',
  'list_modules',
];
/** More than the pane shows, and few enough that a deep recursion leaves a step quick. */
const FIRST_FRAMES = 16;

export class Session {
  readonly core: ReadonlySignal<Core>;
  readonly name: string;
  readonly breakpoints = signal<Breakpoint[]>([]);
  readonly cursor = computed(() => parseAddress(route.address.value));
  /** Where the core last stopped. It stays while the core runs, so that a step does not flicker. */
  readonly pc = signal<number | undefined>(undefined);
  /** The line of that stop, which in inlined code the address alone does not tell. */
  readonly pcLine = signal<SourceLine | null | undefined>(undefined);
  /** The line that the cursor was put on, for the same reason. */
  private readonly chosenLine = signal<{ address: number; line: SourceLine } | undefined>(undefined);
  readonly cursorLine = computed(() =>
    this.chosenLine.value?.address === this.cursor.value ? this.chosenLine.value?.line : undefined,
  );
  /** Whether the cursor goes to the PC at each stop. */
  readonly follows = signal(true);
  /** The number of the frame whose variables are shown. */
  readonly frame = signal(0);
  readonly frameLimit = signal(FIRST_FRAMES);
  /** Each counts the times that its data may have changed. A view reads what it shows again when one rises. */
  readonly versions = { code: signal(0), memory: signal(0), registers: signal(0), program: signal(0) };
  /** Rises whenever the stack or a variable may have changed. */
  readonly valuesVersion = computed(() => {
    const { memory, registers, program } = this.versions;
    return memory.value + registers.value + program.value;
  });
  /** Counts requests to scroll to the cursor, which may not have moved. */
  readonly reveals = signal(0);
  readonly stops = signal(0);
  private readonly loads = signal(0);
  /** Changes with each load and with other symbols, but not when a source is supplied. */
  readonly programKey = computed(() => {
    const { name, entry, size, symbols } = this.core.value.program ?? {};
    return JSON.stringify([this.loads.value, name, entry, size, symbols]);
  });
  /** The tab that is open where the memory is shown. */
  readonly dataView = signal('memory');
  /** The `seq` of the last stop that was shown. */
  private stopSeq?: number;
  private readonly urgent = new Set<Promise<unknown>>();
  private lastStack?: { key: string; answer: Promise<Result<'read_stack'>> };

  constructor(
    readonly target: Signal<Target>,
    first: Core,
  ) {
    this.name = first.name;
    this.core = computed(() => target.value.cores.find(({ name }) => name === first.name) ?? first);
    this.pc.value = parseAddress(first.stop?.pc);
    this.pcLine.value = first.stop?.source;
  }

  /** Follows the core's events. Returns how to stop. */
  open(): () => void {
    this.readBreakpoints();
    return listen(
      (event) => this.receive(event),
      () => this.catchUp(),
    );
  }

  async read<M extends Method>(method: M, params: Params<M>) {
    if (PATIENT.includes(method)) {
      // The panes of one redraw all ask before this goes on, in whatever order they are drawn.
      await Promise.resolve();
      await Promise.allSettled(this.urgent);
    }
    const answer = call(method, params, this.scope);
    if (URGENT.includes(method)) this.urgent.add(answer);
    return answer.finally(() => this.urgent.delete(answer));
  }

  /** The panes that need the stack share one request. */
  readStack() {
    const limit = this.frameLimit.peek();
    const key = `${this.valuesVersion.peek()} ${limit}`;
    if (this.lastStack?.key !== key) this.lastStack = { key, answer: this.read('read_stack', { limit }) };
    return this.lastStack.answer;
  }

  /** A long request that `signal` cancels. It carries the lock, in case it is control. */
  apart<M extends Method>(method: M, params: Params<M>, signal: AbortSignal) {
    return callApart(method, params, { ...this.scope, lock: lockId(this.scope.target) }, signal);
  }

  /** Fenced by the lock that this tab holds, if it does. */
  control<M extends Method>(method: M, params: Params<M>) {
    return call(method, params, { ...this.scope, lock: lockId(this.scope.target) });
  }

  /** A REST request below the core's path. */
  transfer(path: string, query: URLSearchParams, init?: RequestInit) {
    const { target, core } = this.scope;
    return request(`${corePath(target, core)}/${path}?${query}`, init, lockId(target));
  }

  refusal(capability: Capability) {
    return refusal(this.target.value, this.core.value, capability);
  }

  moveCursor(address: number, line?: SourceLine | null) {
    batch(() => {
      this.chosenLine.value = line ? { address, line } : undefined;
      amendRoute({ core: this.name, address: hexAddress(address) });
      bump(this.reveals);
    });
  }

  chooseFrame(number: number, { pc, source }: Frame) {
    this.frame.value = number;
    const address = parseAddress(pc);
    if (address !== undefined) this.moveCursor(address, source);
    if (source) amendRoute({ view: undefined });
  }

  follow(follows: boolean) {
    this.follows.value = follows;
    const pc = this.pc.peek();
    if (follows && pc !== undefined) this.moveCursor(pc, this.pcLine.peek());
  }

  /** Moves the cursor so that Back returns. */
  jump(address: number) {
    pushRoute({ core: this.name, address: hexAddress(address) });
    bump(this.reveals);
  }

  showMemory(address: string) {
    pushRoute({ memory: address, space: undefined });
    this.dataView.value = 'memory';
  }

  /** A running core is asked where it is just now. */
  async showPc() {
    const { stop } = this.core.peek();
    const known = parseAddress(stop?.pc);
    const pc = known ?? parseAddress((await this.read('read_registers', { names: ['pc'] })).registers.pc);
    // The user may have opened another core meanwhile.
    const isOpen =
      route.target.peek() === this.scope.target && (route.core.peek() ?? this.name) === this.name;
    if (pc !== undefined && isOpen) this.moveCursor(pc, stop?.source);
  }

  refresh() {
    bump(this.versions.code, this.versions.memory, this.versions.registers);
  }

  private get scope() {
    return { target: this.target.peek().name, core: this.name };
  }

  private readBreakpoints() {
    // It fails only with the connection, and is read again when that is back.
    this.read('list_breakpoints', {}).then(
      ({ breakpoints }) => (this.breakpoints.value = breakpoints),
      () => undefined,
    );
  }

  private stoppedAt(stop: Stop | null | undefined) {
    const pc = parseAddress(stop?.pc);
    this.pc.value = pc;
    this.pcLine.value = stop?.source;
    this.frame.value = 0;
    this.frameLimit.value = FIRST_FRAMES;
    if (pc !== undefined && this.follows.peek()) this.moveCursor(pc, stop?.source);
    bump(this.stops);
  }

  private tellOfLost(breakpoints: Breakpoint[]) {
    const topic = `lost breakpoints ${this.name}`;
    const lost = breakpoints.filter((each) => each.lost);
    const known = this.breakpoints
      .peek()
      .filter((each) => each.lost)
      .map(({ id }) => id);
    if (lost.length === 0) return withdraw(topic);
    if (lost.every(({ id }) => known.includes(id))) return;
    const places = lost.map(({ place, address }) => place ?? address).join(', ');
    notify({ text: `The new program has no place for these breakpoints: ${places}.`, tone: 'bad', topic });
  }

  private catchUp() {
    const { stop } = this.core.peek();
    if (parseAddress(stop?.pc) !== this.pc.peek()) this.stoppedAt(stop);
    this.pcLine.value = stop?.source;
    this.refresh();
    bump(this.versions.program);
    this.readBreakpoints();
  }

  private receive(event: ServerEvent) {
    if (event.target !== this.scope.target) return;
    const { code, memory, registers } = this.versions;
    const isOurs = 'core' in event && event.core === this.name;
    switch (event.type) {
      case 'stopped':
        // Cores share memory, and a vector unit stops with the EE.
        bump(memory);
        if (this.core.peek().runs_with) bump(registers, this.stops);
        if (!isOurs) break;
        bump(registers);
        // A stop may come twice, and must not take the cursor from where the user has put it since.
        if (event.seq !== this.stopSeq || parseAddress(event.pc) !== this.pc.peek()) this.stoppedAt(event);
        this.stopSeq = event.seq;
        // A run may have brought in other code. A step is trusted not to, which keeps it cheap.
        if (event.reason !== 'step') bump(code);
        break;
      case 'state':
        if (isOurs && event.state === 'stopped') bump(memory, registers);
        break;
      case 'memory_written':
        bump(memory, code);
        break;
      case 'registers_written':
        if (isOurs) bump(registers);
        break;
      case 'breakpoints':
        if (!isOurs) break;
        this.tellOfLost(event.breakpoints);
        this.breakpoints.value = event.breakpoints;
        break;
      case 'program':
        // The connection reads the status again, after which `catchUp` renews every view.
        if (isOurs && this.frame.peek() === 0) this.chosenLine.value = undefined;
        break;
      case 'loading':
        // A load that ends early has still written some memory.
        if (event.error) this.refresh();
        else if (isOurs && event.done === event.total) bump(this.loads);
        break;
      case 'reset':
        this.refresh();
        break;
    }
  }
}
