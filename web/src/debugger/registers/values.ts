// Register values as text, and back.
import type { Register } from '../../api/types';
import { floatText, hex } from '../../ui/format';

export const NOTATIONS = [
  ['natural', 'natural'],
  ['hex', 'full hex'],
  ['signed', 'signed'],
  ['unsigned', 'unsigned'],
  ['float', 'float'],
] as const;

export type Notation = (typeof NOTATIONS)[number][0];

const scratch = new DataView(new ArrayBuffer(8));

/** Its 32-bit words, lowest first. */
const wordsOf = (value: bigint, bits: number) =>
  Array.from({ length: Math.ceil(bits / 32) }, (_, index) =>
    Number(BigInt.asUintN(32, value >> BigInt(32 * index))),
  );

const isDouble = ({ format, bits }: Register) => format === 'float' && bits === 64;

function showsFloats({ format, bits }: Register, notation: Notation): boolean {
  return bits % 32 === 0 && (notation === 'float' || (notation === 'natural' && format !== 'integer'));
}

/** The parts to show side by side: floats from x to w, and hex words from the highest. */
export function valueParts(register: Register, value: bigint, notation: Notation): string[] {
  if (showsFloats(register, notation)) {
    if (isDouble(register)) return [String((scratch.setBigUint64(0, value), scratch.getFloat64(0)))];
    return wordsOf(value, register.bits).map((word) =>
      floatText((scratch.setUint32(0, word), scratch.getFloat32(0))),
    );
  }
  // Most code uses only the lower half of a 128-bit register.
  const bits = register.bits === 128 && notation !== 'hex' && value >> 64n === 0n ? 64 : register.bits;
  if (notation === 'signed') return [String(bits > 1 ? BigInt.asIntN(bits, value) : value)];
  if (notation === 'unsigned') return [String(value)];
  return bits <= 32
    ? [hex(value, Math.ceil(bits / 4))]
    : wordsOf(value, bits)
        .map((word) => hex(word))
        .reverse();
}

/** Reads text in the notation that is showing. `0x` always means the raw bits. */
export function parseValue(register: Register, input: string, notation: Notation): bigint {
  const text = input.trim();
  const isRaw = /^0x/i.test(text);
  if (!isRaw && showsFloats(register, notation)) return parseFloats(register, text);
  const digits = text.replace(/^0x|[\s_]/gi, '');
  const isDecimal = !isRaw && (notation === 'signed' || notation === 'unsigned');
  if (!(isDecimal ? /^-?\d+$/ : /^[\da-f]+$/i).test(digits)) {
    throw new Error(`"${text}" is not a ${isDecimal ? 'decimal' : 'hex'} number`);
  }
  const value = BigInt(isDecimal ? digits : `0x${digits}`);
  if (value >= 0n) return value;
  const bits = register.bits === 128 && BigInt.asIntN(64, value) === value ? 64 : register.bits;
  if (BigInt.asIntN(bits, value) !== value) throw new Error(`${text} does not fit in ${bits} bits`);
  return BigInt.asUintN(bits, value);
}

function parseFloats(register: Register, text: string): bigint {
  const parts = text.split(/[\s,]+/);
  const count = isDouble(register) ? 1 : register.bits / 32;
  if (parts.length !== count || parts.some((part) => part !== 'NaN' && Number.isNaN(Number(part || NaN)))) {
    throw new Error(
      `${register.name} takes ${count === 1 ? 'a number' : `${count} numbers`}, or its bits after 0x`,
    );
  }
  if (isDouble(register)) return (scratch.setFloat64(0, Number(text)), scratch.getBigUint64(0));
  return parts.reduceRight(
    (bits, part) => (scratch.setFloat32(0, Number(part)), (bits << 32n) | BigInt(scratch.getUint32(0))),
    0n,
  );
}
