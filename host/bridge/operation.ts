/** How an operation is declared. It cannot be declared without its receiver, its capability and its argument checks. */
import {
  extendsKind,
  KINDS,
  type GuestObject,
  type HostObject,
  type Kind,
  type NetworkCall,
  type Signature,
  type Value,
} from "../../guest-api/protocol";
import type { Staging } from "../changes/staging/staging";
import type { Access } from "../common/api/access";
import type { RunError } from "../common/api/errors";
import type { Log } from "../common/api/types";
import type { DiskPlace } from "../disk/volume";
import type { Workspace } from "../engine/fs/workspace";
import type { Storage } from "../state/storage";
import type { Check, Checked, Checks } from "./checks";

/** What a run must have been granted. Access to files is checked again for each path, by the view. */
export type Capability = "nothing" | Access | "functions" | "storage" | "network" | "live";

/** The functions that settle a call's promise. */
export interface Promised {
  resolve: GuestObject;
  reject: GuestObject;
}

export interface FunctionCall extends Promised {
  hasSignal: boolean;
  args: Value[];
}

/** A `tick` is one firing of an interval. A run that already has its value does not wait for a `weak` timer. */
export type TimerKind = "timeout" | "tick" | "immediate" | "weak";

/** All that an operation can reach. */
export interface Services {
  readonly workspace: Workspace;
  readonly staging: Staging;
  readonly storage: Storage | undefined;
  /** Whether these are contents that the run has staged. */
  isWritten(file: DiskPlace): boolean;
  /** The names of the host functions that are granted. */
  readonly functions: readonly string[];
  readonly hasNetwork: boolean;
  /** The code of each file of `guest-api/late`. */
  readonly lateParts: Record<string, string>;
  readonly events: {
    setTimer(kind: TimerKind, delayMs: number, callback: GuestObject, args: Value[]): number;
    clearTimer(id: number): void;
    /** It gives the call's id. */
    callNetwork(asked: NetworkCall, resolve: GuestObject, reject: GuestObject): number;
    setLost(id: number, hasLost: boolean): void;
    cancel(id: number): void;
  };
  readonly hostCalls: {
    callByName(name: string, given: FunctionCall): Value;
    callExposed(handle: HostObject, given: FunctionCall): Value;
    askStream(handle: HostObject, action: "pull" | "close", given: Promised): number;
  };
  /** Takes a live plugin's replies. `call` is the app's id for its request. */
  readonly live:
    | {
        reply(call: number, value: Value): void;
        replyWithError(call: number, thrown: Value): void;
        isBatchOpen(call: number): boolean;
        offerItem(call: number, isEnd: boolean, item: Value): boolean;
      }
    | undefined;
  log(level: Log["level"], text: string): void;
  /** How many of the console's groups are open. */
  logDepth: number;

  /** When the guest began, by the shared clock. */
  readonly bornAt: number;
  /** Where the script is now, or was at `stack`, in its author's lines. */
  whereabouts(mostFrames?: number, stack?: string): Pick<RunError, "filename" | "line" | "stack">;
  /** Whether the code that is running is a package's, and not the author's own. */
  isInPackage(): boolean;
  /** Makes the guest's loops drop the items that they have fetched ahead. */
  invalidateBatches(): void;
  /** `[value]` if the guest sees such a property on `target`, or else `[]`. */
  attribute(target: Value, name: string): Value[];
  /** `[value]` if a subclass of dict has a hook for a missing key, or else `[]`. */
  askMissing(dict: Value, key: Value): Value[];
  /** The last member that the script read and did not find, with what it may have meant. */
  lastMissing: { name: string; advice: string } | undefined;
}

type Type<Self> = abstract new (...args: never[]) => Self;

export interface Operation extends Signature {
  /** The kind of handle that it takes, if it takes one. */
  readonly receiver: { kind: Kind; kinds: ReadonlySet<Kind>; type: Type<HostObject> } | undefined;
  readonly needs: Capability;
  readonly parameters: readonly (readonly [name: string, check: Check<unknown>])[];
  run(self: never, args: never, services: Services): Value;
}

export type Member<Self> = Pick<Operation, "isGetter" | "needs" | "parameters"> & {
  run(self: Self, args: never, services: Services): Value;
};

export interface Builders<Self> {
  method<C extends Checks>(
    needs: Capability,
    checks: C,
    run: (self: Self, args: Checked<C>, services: Services) => Value,
  ): Member<Self>;
  getter(needs: Capability, run: (self: Self, services: Services) => Value): Member<Self>;
}

export type Declare<Self> = (builders: Builders<Self>) => Record<string, Member<Self>>;

/** A rest parameter stands for every argument from `index` on. Only the first 31 arguments can be lent. */
const lentBits = ({ isLent, arity }: Check<unknown>, index: number): number =>
  isLent ? ((arity === "rest" ? -1 : 1) << index) & 0x7fffffff : 0;

function declareAll<Self>(owner: string, receiver: Operation["receiver"], declare: Declare<Self>): Operation[] {
  const declared = declare({
    method: (needs, checks, run) => ({ isGetter: false, needs, parameters: Object.entries(checks), run }),
    getter: (needs, run) => ({
      isGetter: true,
      needs,
      parameters: [],
      run: (self, _args, services) => run(self, services),
    }),
  });
  return Object.entries(declared).map(([member, { isGetter, needs, parameters, run }]) => {
    return {
      name: `${owner}.${member}`,
      isGetter,
      takesItems: parameters[0]?.[1].takesItems ?? false,
      lent: parameters.reduce((bits, [, check], index) => bits | lentBits(check, index), 0),
      receiver,
      needs,
      parameters,
      run,
    };
  });
}

/** Operations on handles of one kind, or of the kinds that extend it. */
export function members<Self extends HostObject>(
  kind: Kind,
  type: Type<Self>,
  declare: Declare<Self>,
  owner: Kind | "internal" = kind,
): Operation[] {
  const kinds = new Set((Object.keys(KINDS) as Kind[]).filter((other) => extendsKind(other, kind)));
  return declareAll(owner, { kind, kinds, type }, declare);
}

export type Define = <C extends Checks>(
  needs: Capability,
  checks: C,
  run: (args: Checked<C>, services: Services) => Value,
) => Member<unknown>;

/** Operations that take no handle. */
export function functions(
  owner: "new" | "global" | "internal" | "fs" | "console" | "crypto" | "storage",
  declare: (define: Define) => Record<string, Member<unknown>>,
): Operation[] {
  return declareAll<unknown>(owner, undefined, ({ method }) =>
    declare((needs, checks, run) => method(needs, checks, (_self, args, services) => run(args, services))),
  );
}
