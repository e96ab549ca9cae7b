import { signal } from '@preact/signals';
import { useLayoutEffect } from 'preact/hooks';
import { messageOf } from '../api/error';

/** No request crosses a multiple of this, so an unmapped neighbour cannot hide rows that can be read. */
const BOUNDARY = 0x400;
const MOST_ROWS = 8192;

export interface Row<T> {
  value?: T;
  error?: string;
  /** The value at the version before, for marking changes. */
  previous?: T;
  version: number;
}

/** Rows of an address space. It fetches only rows that are visible and out of date, one run at a time. */
export class RowCache<T> {
  private readonly rows = new Map<number, Row<T>>();
  private readonly arrivals = signal(0);
  private wanted: number[] = [];
  private version = 0;
  private fetching = false;

  constructor(private readonly fetch: (address: number, count: number) => Promise<T[]>) {}

  get(address: number): Row<T> | undefined {
    void this.arrivals.value;
    return this.rows.get(address);
  }

  want(addresses: number[], version: number) {
    this.wanted = addresses;
    this.version = version;
    if (!this.fetching) void this.fill();
  }

  private nextRun(): number[] {
    const run: number[] = [];
    for (const address of this.wanted) {
      const isMissing = this.rows.get(address)?.version !== this.version;
      if (run.length > 0 && (!isMissing || address % BOUNDARY === 0)) break;
      if (isMissing) run.push(address);
    }
    return run;
  }

  private async fill() {
    this.fetching = true;
    for (let run = this.nextRun(); run[0] !== undefined; run = this.nextRun()) {
      const { version } = this;
      let error: string | undefined;
      const values = await this.fetch(run[0], run.length).catch(
        (failure) => ((error = messageOf(failure)), []),
      );
      if (this.rows.size > MOST_ROWS) this.rows.clear();
      run.forEach((address, index) => {
        const old = this.rows.get(address);
        const previous = old?.version === version - 1 ? old.value : undefined;
        this.rows.set(address, { value: values[index], error, previous, version });
      });
      this.arrivals.value++;
    }
    this.fetching = false;
  }
}

export function useRows<T>(cache: RowCache<T>, addresses: number[], version: number) {
  useLayoutEffect(() => cache.want(addresses, version));
  useLayoutEffect(() => () => cache.want([], 0), [cache]);
  const rows = addresses.map((address) => ({ address, ...cache.get(address) }));
  return { rows, busy: rows.some((row) => row.version !== version) };
}
