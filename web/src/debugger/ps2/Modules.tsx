import { AddressLink } from '../AddressLink';
import type { Session } from '../session';
import { KernelList } from './KernelList';

const COLUMNS = ['Id', 'Name', 'Version', 'Address', 'Text', 'Data', 'BSS'];

export function Modules({ session }: { session: Session }) {
  const read = async () =>
    (await session.read('list_modules', {})).modules.map(
      ({ id, name, version, address, text_size, data_size, bss_size }) => ({
        key: id,
        cells: [
          id,
          name,
          version,
          <AddressLink session={session} address={address} />,
          text_size,
          data_size,
          bss_size,
        ],
      }),
    );
  return <KernelList session={session} what="modules" columns={COLUMNS} read={read} />;
}
