import type { components, methods } from './schema';

export type Schemas = components['schemas'];

export type PowerAction = 'on' | 'off' | 'cycle';
export type Methods = Omit<methods, 'read_registers'> & {
  read_registers: { params: Schemas['ReadRegisters']; result: { registers: Record<string, string> } };
  power: { params: { action: PowerAction }; result: Schemas['Done'] };
};
export type Method = keyof Methods;
export type Params<M extends Method> = Methods[M]['params'];
export type Result<M extends Method> = Methods[M]['result'];

export type Target = Schemas['TargetStatus'] & { node?: string | null; power?: PowerAction[] };
export type Core = Schemas['CoreStatus'];
export type Capability = Schemas['Capability'];
export type Stop = Schemas['Stop'];
export type Breakpoint = Schemas['Breakpoint'];
export type Register = Schemas['Register'];
export type Instruction = Schemas['Instruction'];
export type ServerEvent =
  | Schemas['Event']
  | { type: 'target'; action: string; seq: number; time: string; target: string; user?: string | null };

/** What a request is about, and the lock id that fences it. */
export interface Scope {
  target?: string;
  core?: string;
  lock?: string;
}
