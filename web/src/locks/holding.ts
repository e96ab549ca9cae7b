// The locks that this tab has taken or waits for.
import { signal } from '@preact/signals';
import { hasCode, messageOf } from '../api/error';
import { Socket } from '../api/socket';
import type { ServerEvent } from '../api/types';
import { call, identity, listen, phase, subscription } from '../state/connection';
import { FAILURE, notify, report, withdraw } from '../state/notices';
import { stored } from '../state/stored';
import { targets } from '../state/targets';
import { alertUser, tellOfQueue } from './alerts';

/** A hidden tab's timers may run only once a minute, so this outlasts two missed renewals. */
const TTL_S = 180;
const RENEW_MS = 30_000;
const WAIT_S = 24 * 3600;

/** Target and lock id. They are kept for the tab, so a reload goes on renewing. */
const held = stored<[string, string][]>('locks', [], 'sessionStorage');
/** A request stays in the queue as long as its socket is open, so each has one of its own. */
export const waits = signal(new Map<string, { note: string; socket: Socket }>());

export const lockId = (target: string) => held.value.find(([name]) => name === target)?.[1];

/** The topic of the notices on whether the user holds a target. */
const holdingOf = (target: string) => `holding ${target}`;
const turnOf = (target: string) => `turn ${target}`;

function remember(target: string, id?: string) {
  withdraw(holdingOf(target));
  withdraw(turnOf(target));
  const others = held.peek().filter(([name]) => name !== target);
  held.value = id ? [...others, [target, id]] : others;
}

export async function take(target: string, note: string) {
  remember(target, (await call('lock', { ttl_s: TTL_S, note }, { target })).id);
}

export async function queue(target: string, note: string) {
  withdraw(holdingOf(target));
  const socket = new Socket();
  waits.value = new Map(waits.peek()).set(target, { note, socket });
  const isCurrent = () => waits.peek().get(target)?.socket === socket;
  try {
    await socket.opened;
    remember(target, (await socket.call('lock', { ttl_s: TTL_S, wait_s: WAIT_S, note }, { target })).id);
    alertUser(target, { text: `It is your turn: you hold ${target}.`, tone: 'good', topic: turnOf(target) });
  } catch (error) {
    if (!isCurrent()) return;
    if (hasCode(error, 'offline') && (await isOutage())) return interrupted.add(target);
    notify({
      text: `You have left the queue for ${target}: ${messageOf(error)}`,
      tone: 'bad',
      lasting: true,
      topic: holdingOf(target),
    });
  }
  if (isCurrent()) leaveQueue(target);
}

/** Waits that ended with the connection, and start again with it. */
const interrupted = new Set<string>();

const isOutage = () =>
  call('whoami', {}).then(
    () => false,
    () => true,
  );

export function leaveQueue(target: string) {
  const rest = new Map(waits.peek());
  rest.get(target)?.socket.close();
  rest.delete(target);
  interrupted.delete(target);
  waits.value = rest;
}

/** Without the id, as for a lock that the user took elsewhere, the server goes by the name. */
export async function release(target: string) {
  const id = lockId(target);
  remember(target);
  tellOfQueue(target, { queue: [] });
  try {
    await (id ? call('unlock', { id }, { target }) : call('break_lock', {}, { target }));
  } catch (error) {
    if (hasCode(error, 'offline')) remember(target, id);
    throw error;
  }
}

/** For before the user's name changes, after which nothing could renew or release them. */
export async function giveUpAll() {
  [...waits.peek().keys()].forEach(leaveQueue);
  await Promise.all(held.peek().map(([target]) => release(target).catch(report)));
}

export async function renew(target: string, note?: string) {
  const id = lockId(target);
  if (!id) return;
  try {
    await call('renew_lock', { id, note }, { target });
  } catch (error) {
    const hasEnded = hasCode(error, 'not_found') || hasCode(error, 'locked') || hasCode(error, 'forbidden');
    if (!hasEnded || lockId(target) !== id) return note === undefined ? undefined : report(error);
    remember(target);
    tellOfQueue(target, { queue: [] });
    const text = `You no longer hold ${target}: the lock expired, or was released or broken.`;
    notify({ text, tone: 'bad', lasting: true, topic: holdingOf(target) });
  }
}

function renewAll() {
  for (const [target] of held.peek()) {
    void renew(target);
    // While another target is open, no event tells of this one's queue.
    if ((subscription.peek()?.target ?? target) !== target)
      call('get_target', {}, { target }).then(
        (status) => tellOfQueue(target, status),
        () => undefined,
      );
  }
}

function receive(event: ServerEvent) {
  const target = event.target ?? '';
  // Whoever drives the target has noticed that it is their turn.
  if (event.type === 'resumed' && event.user === identity.peek()?.user) withdraw(turnOf(target));
  if (event.type !== 'lock') return;
  tellOfQueue(target, event);
  // A refusal may name the holder before.
  if (event.action === 'released' && subscription.peek()?.target) withdraw(FAILURE);
  // The event may be about the holder before us, so the server is asked whether ours still stands.
  if (!event.lock) void renew(target);
}

function catchUp() {
  renewAll();
  for (const [name, status] of targets.peek()) tellOfQueue(name, status.peek());
}

export function keepLocks() {
  setInterval(renewAll, RENEW_MS);
  listen(receive, catchUp);
  phase.subscribe((now) => {
    if (now === 'login') [...waits.peek().keys()].forEach(leaveQueue);
    if (now !== 'online') return;
    withdraw(FAILURE);
    for (const target of interrupted) {
      notify({
        text: `The connection was lost, so you have joined the queue for ${target} anew.`,
        tone: 'info',
      });
      void queue(target, waits.peek().get(target)?.note ?? '');
    }
    interrupted.clear();
  });
}
