import { AddressLink } from '../AddressLink';
import type { Session } from '../session';
import { KernelList } from './KernelList';

export function Threads({ session }: { session: Session }) {
  const read = async () =>
    (await session.read('list_threads', {})).threads.map(
      ({ id, priority, status, waits_for, wait_id, pc, sp, entry }) => ({
        key: id,
        current: status === 'run',
        cells: [
          id,
          priority,
          waits_for ? `${status}: ${waits_for}${waits_for === 'semaphore' ? ` ${wait_id}` : ''}` : status,
          <AddressLink session={session} address={pc} />,
          <AddressLink session={session} address={sp} isData />,
          <AddressLink session={session} address={entry} />,
        ],
      }),
    );
  return (
    <KernelList
      session={session}
      what="threads"
      columns={['Id', 'Prio', 'Status', 'PC', 'SP', 'Entry']}
      read={read}
    />
  );
}
