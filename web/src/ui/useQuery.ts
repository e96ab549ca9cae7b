import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { messageOf } from '../api/error';

export interface Query<T> {
  /** The last answer, which stays while the next is fetched. */
  value?: T;
  error?: string;
  busy: boolean;
}

/**
 * Fetches again whenever `keys` change, unless `fetch` is false. One request is under way at a time,
 * so a burst of changes costs a slow link two reads and not one each.
 */
export function useQuery<T>(fetch: (() => Promise<T>) | false, keys: unknown[]): Query<T> {
  const key = JSON.stringify(keys);
  const [answer, setAnswer] = useState<{ key?: string; value?: T; error?: string }>({});
  const state = useRef({ fetch, key, running: false, started: '' }).current;
  Object.assign(state, { fetch, key });

  useLayoutEffect(() => {
    async function run() {
      state.running = true;
      while (state.fetch && state.started !== state.key) {
        const key = (state.started = state.key);
        setAnswer(
          await state.fetch().then(
            (value) => ({ key, value }),
            (error) => ({ key, error: messageOf(error) }),
          ),
        );
      }
      state.running = false;
    }
    if (!state.running) void run();
  });
  useLayoutEffect(() => () => void (state.fetch = false), [state]);

  return { value: answer.value, error: answer.error, busy: fetch !== false && answer.key !== key };
}
