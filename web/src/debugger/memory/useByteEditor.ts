import { useRef, useState } from 'preact/hooks';
import type { Schemas } from '../../api/types';
import { route } from '../../state/route';
import { perform } from '../../ui/Button';
import { parseAddress, toBase64 } from '../../ui/format';
import type { Session } from '../session';

export type Column = 'hex' | 'text';

function parseHex(text: string): number[] {
  const digits = text.replace(/0x|[\s,]/gi, '');
  if (!/^([\da-f]{2})+$/i.test(digits))
    throw new Error('Paste pairs of hex digits here, or text in the text column');
  return (digits.match(/../g) ?? []).map((pair) => parseInt(pair, 16));
}

/** Typing over memory. A byte is written once it is whole, and the cursor then moves on. */
export function useByteEditor(
  session: Session,
  space: Schemas['Space'],
  column: Column,
  cursor: number,
  moveTo: (address: number) => void,
) {
  // Keys can come faster than redraws, so they work on a ref and on the route itself.
  const half = useRef<{ address: number; digit: string } | null>(null);
  const [, redraw] = useState(0);
  const here = () => parseAddress(route.memory.peek()) ?? cursor;
  if (half.current?.address !== cursor || column !== 'hex') half.current = null;

  function setHalf(digit?: string) {
    half.current = digit ? { address: here(), digit } : null;
    redraw((count) => count + 1);
  }

  function write(bytes: ArrayLike<number> & Iterable<number>) {
    const address = here();
    setHalf();
    moveTo(address + bytes.length);
    return session.control('write_memory', { address, data: toBase64(bytes), space });
  }

  const ifAllowed = (onPress: () => unknown) =>
    void perform({ refusal: session.refusal('write_memory'), onPress });
  const encode = (text: string) => new TextEncoder().encode(text);

  /** False if the key means nothing here. */
  function type(key: string): boolean {
    const first = half.current?.address === here() ? half.current.digit : undefined;
    if (key === 'Escape' || key === 'Backspace') setHalf();
    else if (column === 'text' && key.length === 1) ifAllowed(() => write(encode(key)));
    else if (/^[\da-f]$/i.test(key)) ifAllowed(() => (first ? write(parseHex(first + key)) : setHalf(key)));
    else return false;
    return true;
  }

  const paste = (text: string) =>
    text && ifAllowed(() => write(column === 'hex' ? parseHex(text) : encode(text)));
  return { firstDigit: half.current?.digit, type, paste };
}
