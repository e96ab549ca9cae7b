// Fails if the built page is over its budget.
import { readdirSync, readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';

const MOST_BYTES = 250_000;

const dist = new URL('../dist/', import.meta.url);
const files = readdirSync(dist, { recursive: true }).filter((name) => /\.(?!gz$)\w+$/.test(name));
const total = files.reduce((sum, name) => sum + gzipSync(readFileSync(new URL(name, dist))).length, 0);
console.log(`The page is ${Math.ceil(total / 1000)} kB gzipped, of at most ${MOST_BYTES / 1000} kB.`);
if (total > MOST_BYTES) process.exitCode = 1;
