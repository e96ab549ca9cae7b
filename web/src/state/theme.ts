import { computed, effect, signal } from '@preact/signals';
import { stored } from './stored';

type Theme = 'light' | 'dark';

const query = matchMedia('(prefers-color-scheme: dark)');
const systemIsDark = signal(query.matches);
query.addEventListener('change', () => (systemIsDark.value = query.matches));

const system = computed<Theme>(() => (systemIsDark.value ? 'dark' : 'light'));
const chosen = stored<Theme | null>('theme', null);

export const theme = computed(() => chosen.value ?? system.value);
export const otherTheme = computed<Theme>(() => (theme.value === 'dark' ? 'light' : 'dark'));

/** Choosing the system's own theme goes back to following the system. */
export function toggleTheme() {
  chosen.value = otherTheme.value === system.value ? null : otherTheme.value;
}

effect(() => {
  document.documentElement.dataset.theme = theme.value;
});
