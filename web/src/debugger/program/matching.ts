// Which of the user's files is which file of the program. It was built in another place, so only the ends of paths agree.

interface Pair {
  recorded: string;
  given: string;
  /** The names that end both paths. */
  common: number;
  /** The two folders that would then be the same. */
  roots: string;
  /** Nothing of the recorded path is left over. */
  isWhole: boolean;
  /** Neither side has a namesake. */
  isOnly: boolean;
}

const namesOf = (path: string) => path.split(/[\\/]/).filter((name) => !['', '.', '..'].includes(name));

function groupBy<T>(items: T[], keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

function pairOf(recorded: string, given: string, isOnly: boolean): Pair {
  const ours = namesOf(recorded);
  const theirs = namesOf(given);
  let common = 0;
  while (ours.length > 0 && ours.at(-1) === theirs.at(-1)) {
    ours.pop();
    theirs.pop();
    common++;
  }
  return {
    recorded,
    given,
    common,
    roots: JSON.stringify([ours, theirs]),
    isWhole: ours.length === 0,
    isOnly,
  };
}

function namesakes(recorded: string[], given: string[]): Pair[] {
  const lastName = (path: string) => namesOf(path).at(-1) ?? '';
  const givenByName = groupBy(given, lastName);
  return [...groupBy(recorded, lastName)].flatMap(([name, ours]) => {
    const theirs = givenByName.get(name) ?? [];
    const isOnly = ours.length === 1 && theirs.length === 1;
    return ours.flatMap((one) => theirs.map((other) => pairOf(one, other, isOnly)));
  });
}

/**
 * Maps recorded paths to given ones. The longest common end wins, and then the folder in which most other files
 * fit. A wrong text beside the PC is worse than none, so what is still in doubt is left out and listed.
 */
export function matchSources(recorded: string[], given: string[]) {
  const pairs = namesakes(recorded, given);
  const byRoots = groupBy(pairs, ({ roots }) => roots);
  const support = (pair: Pair) => byRoots.get(pair.roots)?.length ?? 0;
  const compare = (a: Pair, b: Pair) => b.common - a.common || support(b) - support(a);
  const credible = pairs
    .filter((pair) => pair.isOnly || pair.isWhole || pair.common > 1 || support(pair) > 1)
    .sort(compare);

  const matches = new Map<string, string>();
  const settled = { recorded: new Set<string>(), given: new Set<string>() };
  for (const equals of groupBy(credible, (pair) => `${pair.common} ${support(pair)}`).values()) {
    const open = equals.filter(
      (pair) => !settled.recorded.has(pair.recorded) && !settled.given.has(pair.given),
    );
    const byRecorded = groupBy(open, (pair) => pair.recorded);
    const byGiven = groupBy(open, (pair) => pair.given);
    for (const pair of open) {
      if (byRecorded.get(pair.recorded)?.length === 1 && byGiven.get(pair.given)?.length === 1)
        matches.set(pair.recorded, pair.given);
      settled.recorded.add(pair.recorded);
      settled.given.add(pair.given);
    }
  }
  const used = new Set(matches.values());
  const doubtful = pairs.filter((pair) => !matches.has(pair.recorded) && !used.has(pair.given));
  return { matches, doubtful: [...new Set(doubtful.map((pair) => pair.recorded))] };
}
