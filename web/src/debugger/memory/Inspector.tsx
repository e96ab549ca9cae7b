import { floatText, hex, sentence } from '../../ui/format';
import { useQuery } from '../../ui/useQuery';
import type { Session } from '../session';

interface Props {
  session: Session;
  address: number;
  hasSymbols: boolean;
  bytes: (number | undefined)[];
  error?: string;
}

/** The bytes at the cursor as numbers, in the core's byte order; or why some could not be read. */
export function Inspector({ session, address, hasSymbols, bytes, error }: Props) {
  const place = useQuery(hasSymbols && (() => session.read('locate', { address })), [
    address,
    session.versions.program.value,
  ]);
  if (error)
    return (
      <footer class="inspector">
        <span class="warn clip" title={error}>
          {sentence(error)}
        </span>
      </footer>
    );

  const view = new DataView(Uint8Array.from(bytes, (byte) => byte ?? 0).buffer);
  const little = !session.core.value.big_endian;
  const readings = [
    ['u8', 1, view.getUint8(0)],
    ['i16', 2, view.getInt16(0, little)],
    ['i32', 4, view.getInt32(0, little)],
    ['hex', 4, hex(view.getUint32(0, little))],
    ['f32', 4, floatText(view.getFloat32(0, little))],
  ] as const;
  return (
    <footer class="inspector mono">
      <b class="clip">{place.value?.symbol ?? hex(address)}</b>
      {readings
        .filter(([, size]) => !bytes.slice(0, size).includes(undefined))
        .map(([name, , value]) => (
          <span key={name}>
            <span class="muted">{name}</span> {value}
          </span>
        ))}
    </footer>
  );
}
