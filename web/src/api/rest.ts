// REST carries what is too large for the socket, and the login. Every URL is relative to the page.
import { stored } from '../state/stored';
import { ApiError, OFFLINE } from './error';
import type { Schemas } from './types';

/** The name that this browser gives to a server without accounts. Empty for the server's default. */
export const chosenName = stored('user', '');

export const apiUrl = (path: string) => new URL(`api/v1/${path}`, document.baseURI);

export const corePath = (target: string, core: string) =>
  `targets/${encodeURIComponent(target)}/cores/${encodeURIComponent(core)}`;

export async function request(path: string, init: RequestInit = {}, lock?: string): Promise<Response> {
  const headers = new Headers(init.headers);
  // A header takes one byte for each character, and the server reads it as UTF-8.
  const name = String.fromCharCode(...new TextEncoder().encode(chosenName.peek()));
  if (name) headers.set('Decimux-User', name);
  if (lock) headers.set('Decimux-Lock', lock);
  const response = await fetch(apiUrl(path), { ...init, headers }).catch(() => {
    throw new ApiError('offline', OFFLINE);
  });
  if (response.ok) return response;
  const problem: Partial<Schemas['Problem']> = await response.json().catch(() => ({}));
  throw new ApiError(problem.code ?? 'offline', problem.detail ?? `The server answered ${response.status}`);
}
