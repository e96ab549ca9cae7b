import { LAST_ADDRESS } from '../../ui/format';

const INSTRUCTION_BYTES = 4;
/** Below this, a Propeller 2's PC counts longs in the cog, and not bytes of the hub. */
const P2_HUB_START = 0x400;

/** Numbers the places where an instruction can start, so that a view can count in rows. */
export function codeRows(arch: string) {
  const longs = arch === 'p2' ? P2_HUB_START : 0;
  const rowOf = (address: number) =>
    address < longs ? address : longs + Math.floor((address - longs) / INSTRUCTION_BYTES);
  const addressOf = (row: number) => (row < longs ? row : longs + (row - longs) * INSTRUCTION_BYTES);
  return { rowOf, addressOf, last: rowOf(LAST_ADDRESS) };
}
