import { useLayoutEffect, useState } from 'preact/hooks';

/** Longer than a step on a slow link, and too short to mislead. */
const BRIEF_MS = 250;

/** True once `condition` has held for longer than a blink. */
export function useLasting(condition: boolean): boolean {
  const [lasted, setLasted] = useState(false);
  useLayoutEffect(() => {
    if (!condition) return setLasted(false);
    const timer = setTimeout(() => setLasted(true), BRIEF_MS);
    return () => clearTimeout(timer);
  }, [condition]);
  return condition && lasted;
}
