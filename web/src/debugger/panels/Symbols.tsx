import { useState } from 'preact/hooks';
import { Empty, Tools } from '../../ui/Pane';
import { Table } from '../../ui/Table';
import { useQuery } from '../../ui/useQuery';
import { AddressLink } from '../AddressLink';
import type { Session } from '../session';

/** More than anyone scrolls through; the filter finds the rest. */
const MOST_SHOWN = 200;

export function Symbols({ session }: { session: Session }) {
  const [contains, setContains] = useState('');
  const { value, error, busy } = useQuery(
    () => session.read('list_symbols', { contains, limit: MOST_SHOWN }),
    [contains, session.versions.program.value],
  );
  const rows = (value?.symbols ?? []).map(({ name, address, size, function: isCode }) => ({
    key: name + address,
    cells: [
      <AddressLink session={session} address={address} isData={!isCode && size > 0} text={name} />,
      <span class="mono">{address.slice(2)}</span>,
      isCode ? 'function' : size > 0 ? 'data' : 'label',
      size || '',
    ],
  }));
  return (
    <>
      <Tools>
        {value && (
          <span class="muted">
            {rows.length} of {value.total}
          </span>
        )}
        <input
          type="search"
          aria-label="Filter symbols"
          placeholder="Filter"
          value={contains}
          onInput={(event) => setContains(event.currentTarget.value)}
        />
      </Tools>
      {rows.length > 0 || busy ? (
        <Table columns={['Name', 'Address', 'Kind', 'Bytes']} rows={rows} busy={busy} />
      ) : (
        <Empty text={error ?? (contains ? 'No symbol matches' : 'No symbols. Load or attach an ELF file')} />
      )}
    </>
  );
}
