import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Register } from '../../api/types';
import { report } from '../../state/notices';
import { perform } from '../../ui/Button';
import { classes } from '../../ui/format';
import type { Session } from '../session';
import { parseValue, type Notation } from './values';

interface Props {
  session: Session;
  register: Register;
  value: string;
  before?: string;
  parts: string[];
  notation: Notation;
  isWide: boolean;
  isFirst: boolean;
}

export function RegisterCell({ session, register, value, before, parts, notation, isWide, isFirst }: Props) {
  const { name, writable } = register;
  const [mode, setMode] = useState<'shown' | 'editing' | 'edited'>('shown');
  const cell = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    if (mode !== 'shown') cell.current?.querySelector<HTMLElement>('input, button')?.focus();
    cell.current?.querySelector('input')?.select();
  }, [mode]);

  function edit() {
    const refusal = session.refusal('write_registers') ?? (writable ? undefined : `${name} is read-only`);
    void perform({ refusal, onPress: () => setMode('editing') });
  }

  async function write(text: string) {
    const bits = parseValue(register, text, notation);
    await session.control('write_registers', { registers: { [name]: `0x${bits.toString(16)}` } });
    setMode('edited');
  }

  function onKeyDown(event: KeyboardEvent) {
    if (event.key === 'Escape') setMode('edited');
    if (event.key === 'Enter') write((event.target as HTMLInputElement).value).catch(report);
  }

  const isChanged = before !== undefined && before !== value;
  return (
    <div
      ref={cell}
      class={classes(
        'register',
        isWide && 'wide',
        register.format === 'float_vector' && 'vector',
        isChanged && 'changed',
      )}
      data-register={name}
    >
      <span class="name">{name}</span>
      {mode === 'editing' ? (
        <input
          aria-label={`New value of ${name}`}
          defaultValue={parts.join(' ')}
          spellcheck={false}
          onKeyDown={onKeyDown}
          onBlur={() => setMode((now) => (now === 'editing' ? 'shown' : now))}
        />
      ) : (
        <button
          type="button"
          class="value"
          tabIndex={isFirst ? 0 : -1}
          aria-label={`${name} ${parts.join(' ')}${isChanged ? ', changed' : ''}`}
          title={`${value}\n${BigInt(value)}${isChanged ? `\nwas ${before}` : ''}`}
          onClick={edit}
        >
          {parts.map((part, index) => (
            <span key={index} class={classes(/^[0.]+$/.test(part) && 'zero')}>
              {part}{' '}
            </span>
          ))}
        </button>
      )}
    </div>
  );
}
