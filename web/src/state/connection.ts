// The page's one connection: who we are, the stream of events, and coming back after a loss.
import { batch, signal } from '@preact/signals';
import { ApiError, hasCode, messageOf, OFFLINE } from '../api/error';
import { request } from '../api/rest';
import { Socket } from '../api/socket';
import type { Method, Params, Result, Schemas, Scope, ServerEvent } from '../api/types';
import { setServerTime } from './clock';
import { route } from './route';
import { applyEvent, replaceTargets, targets } from './targets';

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 5000;
const ANSWER_MS = 15_000;
/** A reload of the config sends an event for each target, and one list answers them all. */
const RELIST_DELAY_MS = 50;

export const phase = signal<'connecting' | 'online' | 'offline' | 'login'>('connecting');
/** Why the last try to connect failed. */
export const trouble = signal('');
export const identity = signal<Schemas['Identity'] | null>(null);
/** The target whose events arrive, or null for all; and the event after which they do. */
export const subscription = signal<{ target: string | null; seq: number } | null>(null);

const listeners = new Set<(event: ServerEvent) => void>();
const gapListeners = new Set<() => void>();
let socket: Socket | undefined;
let attempts = 0;
let syncs = 0;
let retryMs = FIRST_RETRY_MS;
let retryTimer: number | undefined;
let relistTimer: number | undefined;

export function call<M extends Method>(method: M, params: Params<M>, scope?: Scope): Promise<Result<M>> {
  return socket?.call(method, params, scope) ?? Promise.reject(new ApiError('offline', OFFLINE));
}

/** For a request that takes long. On a socket of its own it holds up no other, and `signal` cancels it. */
export async function callApart<M extends Method>(
  method: M,
  params: Params<M>,
  scope: Scope,
  signal: AbortSignal,
) {
  signal.throwIfAborted();
  const apart = new Socket();
  const close = () => apart.close();
  signal.addEventListener('abort', close);
  try {
    await apart.opened;
    return await apart.call(method, params, scope);
  } finally {
    signal.removeEventListener('abort', close);
    close();
  }
}

/** `onGap` runs whenever events may have been missed; some may then come twice. Returns how to stop. */
export function listen(onEvent: (event: ServerEvent) => void, onGap: () => void): () => void {
  listeners.add(onEvent);
  gapListeners.add(onGap);
  return () => {
    listeners.delete(onEvent);
    gapListeners.delete(onGap);
  };
}

function outdatesStatus(event: ServerEvent): boolean {
  if (event.type === 'gap' || event.type === 'target') return true;
  if (!subscription.peek()?.target) return false;
  // What a core can do is learnt as its link opens. New symbols or a new PC change the place of its stop.
  if (event.type === 'registers_written') return event.names.includes('pc');
  return event.type === 'link' || event.type === 'program';
}

function receive(event: ServerEvent) {
  batch(() => {
    applyEvent(event);
    listeners.forEach((listener) => listener(event));
  });
  if (outdatesStatus(event)) {
    relistTimer ??= setTimeout(resync, RELIST_DELAY_MS);
  }
}

/** The open target's status or, with none or an unknown one, the whole list; and a `seq` from before it. */
async function snapshot(target: string | undefined) {
  try {
    if (target) {
      const { seq } = await call('subscribe', { targets: [target] });
      return { target, seq, targets: [await call('get_target', {}, { target })] };
    }
  } catch (error) {
    if (hasCode(error, 'offline')) throw error;
  }
  return { target: null, ...(await call('list_targets', {})) };
}

/** Reads the status, and subscribes from there. Naming the open target shows others that we watch it. */
async function sync() {
  const mine = ++syncs;
  const { target, seq, targets: list } = await snapshot(route.target.peek());
  if (mine !== syncs) return;
  const wanted = target
    ? { targets: [target], exclude: ['xgkick'] }
    : { exclude: ['console', 'log', 'xgkick'] };
  const subscribed = call('subscribe', { ...wanted, after: seq });
  batch(() => {
    replaceTargets(list);
    subscription.value = { target, seq };
    // The page is drawn from here on, and must not say that there is no connection.
    phase.value = 'online';
    gapListeners.forEach((listener) => listener());
  });
  await subscribed;
}

function resync() {
  relistTimer = undefined;
  const current = socket;
  if (current) sync().catch(() => current.close());
}

/** Starts over, dropping any connection that there is. */
export async function connect() {
  const mine = ++attempts;
  clearTimeout(retryTimer);
  socket?.close();
  socket = undefined;
  let next: Socket | undefined;
  try {
    const answer = await request('whoami', { signal: AbortSignal.timeout(ANSWER_MS) });
    const who: Schemas['Identity'] = await answer.json();
    next = new Socket(receive);
    await next.opened;
    if (mine !== attempts) return;
    socket = next;
    setServerTime(who.time);
    identity.value = who;
    await sync();
    trouble.value = '';
    retryMs = FIRST_RETRY_MS;
    await next.closed;
  } catch (error) {
    if (mine !== attempts) return;
    if (hasCode(error, 'unauthorized')) return askForLogin();
    trouble.value = hasCode(error, 'offline') ? '' : messageOf(error);
  } finally {
    next?.close();
  }
  if (mine !== attempts) return;
  socket = undefined;
  phase.value = 'offline';
  retryTimer = setTimeout(connect, retryMs);
  retryMs = Math.min(2 * retryMs, LONGEST_RETRY_MS);
}

function askForLogin() {
  batch(() => {
    phase.value = 'login';
    identity.value = null;
    subscription.value = null;
    targets.value = new Map();
  });
}

export async function logIn(token: string) {
  const headers = { 'Content-Type': 'application/json' };
  await request('login', { method: 'POST', headers, body: JSON.stringify({ token }) });
  // A browser may refuse the cookie, and the form would then come back without a word.
  await request('whoami');
  phase.value = 'connecting';
  void connect();
}

export async function logOut() {
  await request('logout', { method: 'POST' });
  void connect();
}

route.target.subscribe(resync);
