// The address bar: #/TARGET/CORE?address=..&memory=..&space=..&view=.., #/TARGET?stop=.. for a kept stop,
// or #/?filter=.. for the lab.
import { computed, signal } from '@preact/signals';

const KEYS = ['address', 'memory', 'space', 'view', 'stop', 'filter'] as const;
/** Browsers limit how often the history may be rewritten, and a held step key would pass that. */
const WRITE_DELAY_MS = 300;

export type Route = Partial<Record<'target' | 'core' | (typeof KEYS)[number], string>>;

function read(): Route {
  const [path = '', query] = location.hash.replace(/^#\/?/, '').split(/\?(.*)/);
  const params = new URLSearchParams(query);
  const found: Route = Object.fromEntries(KEYS.map((key) => [key, params.get(key) ?? undefined]));
  try {
    const [target, core] = path.split('/').map((part) => decodeURIComponent(part) || undefined);
    return { ...found, target, core };
  } catch {
    return { target: path };
  }
}

export function href(to: Route): string {
  const path = [to.target, to.core].flatMap((part) => (part ? [encodeURIComponent(part)] : []));
  const query = String(new URLSearchParams(KEYS.flatMap((key) => (to[key] ? [[key, to[key]]] : []))));
  return `#/${path.join('/')}${query && `?${query}`}`;
}

const whole = signal(read());
const part = (key: keyof Route) => computed(() => whole.value[key]);

/** One signal for each part, so that moving a cursor redraws only its own pane. */
export const route = {
  target: part('target'),
  core: part('core'),
  address: part('address'),
  memory: part('memory'),
  space: part('space'),
  view: part('view'),
  stop: part('stop'),
  filter: part('filter'),
};

let timer: number | undefined;
let shown = location.hash;

function write() {
  clearTimeout(timer);
  timer = undefined;
  // A link has just been followed, and its event is still to come.
  if (location.hash !== shown) return;
  history.replaceState(null, '', href(whole.peek()));
  shown = location.hash;
}

/** Changes the place without a new entry in the history. */
export function amendRoute(change: Route) {
  whole.value = { ...whole.peek(), ...change };
  timer ??= setTimeout(write, WRITE_DELAY_MS);
}

/** Changes the place so that Back returns from it. */
export function pushRoute(change: Route) {
  write();
  whole.value = { ...whole.peek(), ...change };
  if (href(whole.peek()) !== shown) history.pushState(null, '', href(whole.peek()));
  shown = location.hash;
}

addEventListener('hashchange', () => {
  shown = location.hash;
  whole.value = read();
});
