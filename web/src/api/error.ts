import type { Schemas } from './types';

type Code = Schemas['ErrorCode'] | 'offline';

export class ApiError extends Error {
  constructor(
    readonly code: Code,
    detail: string,
  ) {
    super(detail);
  }
}

export const OFFLINE = 'There is no connection to the server';

export const hasCode = (error: unknown, code: Code) => error instanceof ApiError && error.code === code;
export const messageOf = (error: unknown) => (error instanceof Error ? error.message : String(error));
