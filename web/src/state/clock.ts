// The server's time, against which locks expire. This computer's clock may differ.
import { signal } from '@preact/signals';

let offset = 0;
export const now = signal(Date.now());

const tick = () => (now.value = Date.now() + offset);
setInterval(tick, 1000);

export function setServerTime(time: string) {
  offset = Date.parse(time) - Date.now();
  tick();
}
