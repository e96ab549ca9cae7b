export const hex = (value: number | bigint, digits = 8) => value.toString(16).padStart(digits, '0');
export const hexAddress = (value: number) => `0x${hex(value)}`;

export const LAST_ADDRESS = 0xffff_ffff;

export function parseAddress(text: string | null | undefined): number | undefined {
  const value = Number(text || NaN);
  return Number.isInteger(value) && value >= 0 && value <= LAST_ADDRESS ? value : undefined;
}

export const clamp = (value: number, least: number, most: number) => Math.max(least, Math.min(most, value));

/** The server's messages are clauses. One that starts with a name keeps its spelling. */
export const sentence = (text: string) =>
  text.replace(/^(the|this|there|an?|no|cannot|only|another|nobody) /, (word) => capital(word)) +
  (/[.!?]$/.test(text) ? '' : '.');

export const capital = (text: string) => text.charAt(0).toUpperCase() + text.slice(1);

export function duration(milliseconds: number): string {
  const seconds = Math.max(0, Math.round(milliseconds / 1000));
  const two = (value: number) => String(Math.floor(value) % 60).padStart(2, '0');
  if (seconds >= 3600) return `${Math.floor(seconds / 3600)} h ${two(seconds / 60)}`;
  return `${Math.floor(seconds / 60)}:${two(seconds)}`;
}

export function byteSize(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  return bytes < 1 << 20 ? `${(bytes / 1024).toFixed(1)} KiB` : `${(bytes / (1 << 20)).toFixed(1)} MiB`;
}

export const counted = (count: number, noun: string, plural = `${noun}s`) =>
  `${count} ${count === 1 ? noun : plural}`;

export const naturalOrder = new Intl.Collator('en', { numeric: true }).compare;

export const baseName = (path: string) => path.split(/[\\/]/).pop() ?? path;

export const fromBase64 = (text: string) => Uint8Array.from(atob(text), (char) => char.charCodeAt(0));
export const toBase64 = (bytes: Iterable<number>) =>
  btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));

/** The shortest decimal that reads back as the same single-precision value. */
export function floatText(value: number): string {
  if (Object.is(value, -0)) return '-0.0';
  if (!Number.isFinite(value)) return String(value);
  let digits = 1;
  while (Math.fround(Number(value.toPrecision(digits))) !== value) digits++;
  const short = Number(value.toPrecision(digits));
  if (short !== 0 && (Math.abs(short) >= 1e9 || Math.abs(short) < 1e-4)) return short.toExponential();
  return Number.isInteger(short) ? short.toFixed(1) : String(short);
}

export const classes = (...names: (string | false | null | undefined)[]) => names.filter(Boolean).join(' ');
