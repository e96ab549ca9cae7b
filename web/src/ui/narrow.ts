import { signal } from '@preact/signals';

/** As in narrow.css. */
const query = matchMedia('(width < 760px)');

/** The window has a phone's width. */
export const isNarrow = signal(query.matches);
query.addEventListener('change', () => (isNarrow.value = query.matches));
