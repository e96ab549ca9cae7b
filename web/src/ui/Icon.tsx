const PATHS = {
  run: 'M4.5 2.5v11l9-5.5z',
  halt: 'M5 3v10M11 3v10',
  step: 'M8 1.5v8M4.5 6.5 8 10l3.5-3.5M7.5 13.5h1',
  over: 'M2 9a6 6 0 0 1 11.5-1.5M14 3.5v4.5H9.5M7.5 12.5h1',
  out: 'M8 10V2M4.5 5 8 1.5 11.5 5M7.5 13.5h1',
  cursor: 'M1.5 8h8.5M6.5 4.5 10 8l-3.5 3.5M13.5 3v10',
  reset: 'M3 6a5.5 5.5 0 1 1-.3 3.5M2.5 2v4.3h4.3',
  load: 'M8 10.5v-8M4.5 6 8 2.5 11.5 6M2.5 11v2.5h11V11',
  download: 'M8 2.5v8M4.5 7 8 10.5 11.5 7M2.5 11v2.5h11V11',
  refresh: 'M13 6a5.5 5.5 0 1 0 .3 3.5M13.5 2v4.3H9.2',
  power: 'M8 1.5v6M4.8 4a5.5 5.5 0 1 0 6.4 0',
  lock: 'M3.5 7.5h9v6h-9zM5.5 7.5V5a2.5 2.5 0 0 1 5 0v2.5',
  eye: 'M1 8s2.5-4.5 7-4.5S15 8 15 8s-2.5 4.5-7 4.5S1 8 1 8zM7.5 8h1',
  user: 'M8 2a2.7 2.7 0 1 0 0 5.4A2.7 2.7 0 0 0 8 2zM2.5 14a5.5 4.5 0 0 1 11 0',
  theme: 'M13.5 9.5A6 6 0 1 1 6.5 2.5a5 5 0 0 0 7 7z',
  keys: 'M1.5 4h13v8.5h-13zM4.5 7h0M8 7h0M11.5 7h0M5.5 10h5',
  search: 'M7 2.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9zM10.5 10.5 14 14',
  edit: 'M2.5 13.5l.7-3.2L11 2.5 13.5 5l-7.8 7.8z',
  memory: 'M4 4h8v8H4zM6.5 1.5V4M9.5 1.5V4M6.5 12v2.5M9.5 12v2.5M1.5 6.5H4M1.5 9.5H4M12 6.5h2.5M12 9.5h2.5',
  link: 'M6.5 9.5l3-3M7.5 4.5 9 3a2.8 2.8 0 0 1 4 4l-1.5 1.5M8.5 11.5 7 13a2.8 2.8 0 0 1-4-4l1.5-1.5',
  previous: 'M10 3.5 5.5 8l4.5 4.5',
  next: 'M6 3.5 10.5 8 6 12.5',
  close: 'M4 4l8 8M12 4l-8 8',
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }) {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
