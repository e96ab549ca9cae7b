import type { Session } from './session';

interface Props {
  session: Session;
  address: string;
  /** It opens in the memory view, and not in the code. */
  isData?: boolean;
  text?: string | null;
}

export function AddressLink({ session, address, isData, text }: Props) {
  const open = () => (isData ? session.showMemory(address) : session.jump(Number(address)));
  return (
    <button
      type="button"
      class="link mono"
      title={`Show ${address} in ${isData ? 'memory' : 'the code'}`}
      onClick={open}
    >
      {text ?? address.slice(2)}
    </button>
  );
}
