import { useId, useRef, useState } from 'preact/hooks';
import { report } from '../state/notices';
import { hasCode } from '../api/error';
import { useKeys } from '../ui/useKeys';
import { useQuery } from '../ui/useQuery';
import type { Session } from './session';

const SUGGESTIONS = 20;

/** Takes a symbol, `file:line`, a register, or hex with or without `0x`. A symbol wins over bare hex. */
export async function resolvePlace(session: Session, input: string): Promise<number> {
  const text = input.trim();
  const locate = async (address: string) => Number((await session.read('locate', { address })).address);
  if (text.startsWith('$')) {
    const [value = ''] = Object.values((await session.read('read_registers', { names: [text] })).registers);
    return Number(BigInt.asUintN(32, BigInt(value)));
  }
  if (/^\d[\da-f]*$/i.test(text)) return locate(`0x${text}`);
  return locate(text).catch((error) => {
    if (/^[\da-f]{1,8}$/i.test(text) && !hasCode(error, 'offline')) return parseInt(text, 16);
    throw error;
  });
}

/** Like `resolvePlace`, but a name or a line stays one, so that the server finds it again in the next program. */
export async function namedPlace(session: Session, input: string): Promise<string | number> {
  const text = input.trim();
  if (/^(\$|\d[\da-fx]*$)/i.test(text)) return resolvePlace(session, text);
  if (!/^[\da-f]{1,8}$/i.test(text)) return text;
  return session.read('locate', { address: text }).then(
    () => text,
    () => resolvePlace(session, text),
  );
}

interface Props {
  session: Session;
  label: string;
  keys: string;
  onGo: (address: number) => void;
}

export function GoTo({ session, label, keys, onGo }: Props) {
  const input = useRef<HTMLInputElement>(null);
  const listId = useId();
  const [text, setText] = useState('');
  const isName = /^[a-z_]/i.test(text);
  const found = useQuery(
    isName && (() => session.read('list_symbols', { contains: text, limit: SUGGESTIONS })),
    [text],
  );
  useKeys({ [keys]: () => input.current?.focus() });

  function onSubmit(event: Event) {
    event.preventDefault();
    const typed = input.current?.value.trim();
    if (typed) resolvePlace(session, typed).then(arrive, report);
  }

  function arrive(address: number) {
    setText('');
    onGo(address);
    const field = input.current;
    if (field && field === document.activeElement)
      field.closest('.pane')?.querySelector<HTMLElement>('[role=grid]')?.focus();
  }

  return (
    <form class="goto" onSubmit={onSubmit}>
      <input
        ref={input}
        list={listId}
        aria-label={label}
        title={`Hex address, symbol, file:line or $register (${keys})`}
        placeholder="Go to…"
        autocomplete="off"
        spellcheck={false}
        value={text}
        onInput={(event) => setText(event.currentTarget.value)}
      />
      <datalist id={listId}>
        {isName && found.value?.symbols.map(({ name }) => <option key={name} value={name} />)}
      </datalist>
    </form>
  );
}
