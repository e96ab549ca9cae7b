import { signal, type Signal } from '@preact/signals';

/** A signal that outlives a reload, where the browser allows storage. */
export function stored<T>(key: string, initial: T, area: 'localStorage' | 'sessionStorage' = 'localStorage') {
  const name = `decimux.${key}`;
  const kept: Signal<T> = signal(initial);
  try {
    kept.value = JSON.parse(window[area].getItem(name) ?? 'null') ?? initial;
  } catch {
    // Storage is switched off or damaged, so the default stands.
  }
  kept.subscribe((value) => {
    try {
      if (value === initial) window[area].removeItem(name);
      else window[area].setItem(name, JSON.stringify(value));
    } catch {
      // The value then lasts as long as the page.
    }
  });
  return kept;
}
