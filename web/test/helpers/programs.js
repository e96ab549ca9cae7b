// The programs in programs/source, on the demo's PS1.
import { readFileSync } from 'node:fs';
import { projectFile } from './server.js';

export const PS1 = 'targets/ps1/cores/cpu';

const read = (path) => readFileSync(projectFile(`programs/source/${path}`));

/** The number of the line that ends in the comment `marker`. */
export const lineOf = (file, marker) =>
  String(read(file))
    .split('\n')
    .findIndex((line) => line.endsWith(`/* ${marker} */`)) + 1;

/** Loads it with the sources given, and leaves it stopped at its entry. */
export async function load(server, name, ...sources) {
  await server.api('POST', `${PS1}/program?run=false&name=${name}.elf`, read(`elf/${name}.elf`));
  for (const file of sources) await server.api('PUT', `${PS1}/source?file=${file}`, read(file));
}

export async function runTo(server, file, marker) {
  await server.api('POST', `${PS1}/resume`, { until: `${file}:${lineOf(file, marker)}` });
}
