import { ask } from '../../ui/dialogs';
import { saveFile } from '../../ui/files';
import { hex, hexAddress } from '../../ui/format';
import { resolvePlace } from '../GoTo';
import type { Session } from '../session';

export function askToDownload(session: Session, space: string, cursor: number) {
  ask({
    title: 'Download memory',
    fields: [
      { name: 'from', label: 'From address or symbol', value: hexAddress(cursor) },
      { name: 'length', label: 'Bytes, in decimal or after 0x', value: '0x1000' },
    ],
    action: 'Download',
    async submit({ from, length }, signal) {
      const address = await resolvePlace(session, from);
      const query = new URLSearchParams({ address: hexAddress(address), length, space });
      const response = await session.transfer('memory', query, { signal });
      const content = await response.blob().catch(() => {
        throw new Error('The read broke off part way; try a shorter range');
      });
      saveFile(`${session.target.peek().name}-${session.name}-${hex(address)}.bin`, content);
    },
  });
}
