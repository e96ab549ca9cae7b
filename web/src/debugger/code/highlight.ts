export interface Token {
  text: string;
  kind?: 'comment' | 'string' | 'number' | 'keyword';
}

const KEYWORDS =
  'asm auto bool break case char class const continue default do double else enum extern float for goto if ' +
  'inline int long namespace register return short signed sizeof static struct switch template typedef ' +
  'union unsigned void volatile while';
const RUST_KEYWORDS =
  'as break const continue else enum extern fn for if impl in let loop match mod move mut pub ref return ' +
  'static struct trait type unsafe use where while';

const STRING = String.raw`(?<string>"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])')`;
const NUMBER = String.raw`(?<number>\b\d[\w.]*|\$[\da-fA-F_]+\b)`;
const BLOCK_COMMENT = String.raw`\/\*[^]*?(?:\*\/|(?![^]))|\/\/.*`;
const likeC = (keywords: string) =>
  new RegExp(
    String.raw`(?<comment>${BLOCK_COMMENT})|${STRING}|${NUMBER}|(?<keyword>#[ \t]*\w+|\b(?:${keywords.replaceAll(' ', '|')})\b)`,
    'g',
  );
const C = likeC(KEYWORDS);
const RUST = likeC(RUST_KEYWORDS);
const ASSEMBLY = new RegExp(
  String.raw`${STRING}|(?<comment>${BLOCK_COMMENT}|[#;'@] .*)|${NUMBER}|(?<keyword>\B\.\w+|^\w+:)`,
  'gm',
);

/** Each line of a C, Rust or assembly file, in pieces to colour. */
export function highlight(file: string, source: string): Token[][] {
  const text = source.replace(/\r\n?/g, '\n');
  const lines: Token[][] = [[]];
  const add = (piece: string, kind?: Token['kind']) =>
    piece.split('\n').forEach((part, index) => {
      if (index > 0) lines.push([]);
      if (part) lines.at(-1)?.push({ text: part, kind });
    });
  let done = 0;
  for (const { 0: piece, index, groups = {} } of text.matchAll(
    /\.(s|asm|spin2)$/i.test(file) ? ASSEMBLY : file.endsWith('.rs') ? RUST : C,
  )) {
    add(text.slice(done, index));
    add(piece, Object.keys(groups).find((kind) => groups[kind]) as Token['kind']);
    done = index + piece.length;
  }
  add(text.slice(done));
  return lines;
}
