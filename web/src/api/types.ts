import type { components, methods } from './schema';

export type Schemas = components['schemas'];

export type Method = keyof methods;
export type Params<M extends Method> = methods[M]['params'];
export type Result<M extends Method> = methods[M]['result'];

export type Target = Schemas['TargetStatus'];
export type PowerAction = Schemas['PowerAction'];
export type Core = Schemas['CoreStatus'];
export type Capability = Schemas['Capability'];
export type Stop = Schemas['Stop'];
export type Breakpoint = Schemas['Breakpoint'];
export type Register = Schemas['Register'];
export type Instruction = Schemas['Instruction'];
export type SourceLine = Schemas['SourceLine'];
export type Frame = Schemas['StackFrame'];
export type Variable = Schemas['Variable'];
export type Cost = Schemas['Cost'];
export type ServerEvent = Schemas['Event'];

/** What a request is about, and the lock id that fences it. */
export interface Scope {
  target?: string;
  core?: string;
  lock?: string;
}
