import type { ComponentChildren } from 'preact';

interface Props {
  columns: string[];
  rows: { key: string | number; cells: ComponentChildren[]; current?: boolean }[];
  busy?: boolean;
}

export function Table({ columns, rows, busy }: Props) {
  return (
    <div class="scroll" tabIndex={0} aria-busy={busy}>
      <table class="table">
        <thead>
          <tr>
            {columns.map((column) => (
              <th key={column}>{column || <span class="unseen">Actions</span>}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map(({ key, cells, current }) => (
            <tr key={key} aria-current={current}>
              {cells.map((cell, index) => (
                <td key={index}>{cell}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
