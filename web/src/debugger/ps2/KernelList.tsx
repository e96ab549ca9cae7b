import type { ComponentChildren } from 'preact';
import { Button } from '../../ui/Button';
import { Empty, Tools } from '../../ui/Pane';
import { Table } from '../../ui/Table';
import { useQuery } from '../../ui/useQuery';
import type { Session } from '../session';

interface Props {
  session: Session;
  what: string;
  columns: string[];
  read: () => Promise<{ key: number; cells: ComponentChildren[]; current?: boolean }[]>;
}

/** A table that the kernel keeps, read again at each stop. */
export function KernelList({ session, what, columns, read }: Props) {
  const { value = [], error, busy } = useQuery(read, [session.versions.registers.value]);
  return (
    <>
      <Tools>
        <Button label="Read again" icon="refresh" iconOnly onPress={() => session.refresh()} />
      </Tools>
      {value.length > 0 || busy ? (
        <Table columns={columns} rows={value} busy={busy} />
      ) : (
        <Empty text={error ?? `There are no ${what}`} />
      )}
    </>
  );
}
