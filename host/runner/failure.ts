/** Turns whatever ended a run into its error. The code is the host's decision, never the script's. */
import { GuestObject, Shape, Thrown, type Value } from "../../guest-api/protocol";
import type { Trap } from "../../sandbox/embedder";
import type { Guest } from "../../sandbox/guest";
import { FluentboxError, toRunError, type Cause, type RunError } from "../common/api/errors";
import { limitError } from "../common/api/limits";
import { ErrorRecord } from "../engine/values/errors";
import { formatLog } from "../engine/values/print";
import { meter } from "../meters/meter";
import { coded } from "./coded";
import { withHint, withSyntaxHint } from "./hints";
import type { Session } from "./session";
import { locate } from "./stack";
import { SourceError } from "./unit";
import { locateError } from "./unplaced";

const MOST_TEXT = 16384;

/** The guest threw this while compiling, so it is a `SYNTAX_ERROR`. */
export class NotCompiled extends Thrown {}

/** A promise was rejected with this, and nothing handled it. */
export class Unhandled extends Thrown {}

const stackLimit = (): FluentboxError =>
  new FluentboxError(
    "STACK_LIMIT",
    "The script overflowed its stack, which holds a few thousand calls and cannot be raised. End the recursion sooner, or use a loop.",
  );

function trapError({ cause, detail }: Trap): FluentboxError {
  if (cause === "memory") return limitError("memoryBytes", meter.limits);
  return cause === "stack"
    ? stackLimit()
    : new FluentboxError("RUNNER_CRASHED", `QuickJS failed (${detail}). Its instance was discarded.`);
}

function shorten(text: Value): string {
  if (typeof text !== "string") return "";
  return text.length > MOST_TEXT ? `${text.slice(0, MOST_TEXT)}…` : text;
}

/** A chain of causes may have no end. */
const MOST_CAUSES = 8;

function causeOf(guest: Guest, error: Value, depth = 0): Pick<Cause, "cause"> {
  const cause = depth < MOST_CAUSES ? guest.property(error, "cause") : undefined;
  return cause === undefined ? {} : { cause: asCause(guest, cause, depth) };
}

function asCause(guest: Guest, cause: Value, depth: number): Cause {
  const [shape, name, message] = cause instanceof GuestObject ? cause.unpack() : [];
  if (shape !== Shape.Error) return { name: "Error", message: shorten(formatLog([cause])) };
  return { name: shorten(name), message: shorten(message), ...causeOf(guest, cause, depth + 1) };
}

/** QuickJS gives the error of `Promise.any` no message. */
function allRejected(guest: Guest, error: Value, prefix: string): RunError {
  const errors = guest.property(error, "errors");
  const first = errors instanceof GuestObject ? guest.property(errors, "0") : undefined;
  const cause = first === undefined ? undefined : asCause(guest, first, 0);
  const message = `${prefix}All promises were rejected${cause ? `. The first reason: ${cause.message}` : ""}`;
  return { code: "SCRIPT_ERROR", name: "AggregateError", message, ...(cause && { cause }) };
}

function describeThrown(session: Session, thrown: Thrown): RunError {
  const { value } = thrown;
  const [shape, name, message, stack, record] = value instanceof GuestObject ? value.unpack() : [];
  const prefix = thrown instanceof Unhandled ? "Unhandled promise rejection: " : "";
  if (shape !== Shape.Error)
    return { code: "SCRIPT_ERROR", name: "Error", message: prefix + shorten(formatLog([value])) };
  const place = locateError(session.sources, shorten(message), shorten(stack));
  if (record instanceof ErrorRecord) {
    const { error } = record;
    return { ...toRunError(error), ...place, ...(error instanceof SourceError && error.position) };
  }
  // A script can make an error with this text, but the stack shows whether it really ran deep.
  if (message === "stack overflow" && session.guest.stackRanDeep) return { ...toRunError(stackLimit()), ...place };
  if (name === "AggregateError" && message === "") return { ...allRejected(session.guest, value, prefix), ...place };
  const code = thrown instanceof NotCompiled ? "SYNTAX_ERROR" : "SCRIPT_ERROR";
  const error = withHint(session, { code, name: shorten(name), message: shorten(message), ...place }, shorten(stack));
  // As in Node, these two messages of `fetch` leave the reason to the error's cause.
  const isOfFetch = session.hasNetwork && (message === "fetch failed" || message === "terminated");
  const { cause } = causeOf(session.guest, value);
  const reason = isOfFetch && cause ? `: ${cause.message}` : "";
  return { ...error, message: prefix + error.message + reason, ...(cause && { cause }) };
}

/** The guest's stack trace from when it was stopped, if that can still be had. None of the script's code runs. */
function stackAtStop(guest: Guest, error: unknown): string {
  try {
    const isObject = error instanceof Thrown && error.value instanceof GuestObject;
    return shorten(guest.stoppedAt ?? (isObject ? guest.property(error.value, "stack") : ""));
  } catch (failure) {
    guest.trapped(failure);
    return "";
  }
}

function describe(session: Session | undefined, error: unknown): RunError {
  let described: RunError | undefined;
  if (session && error instanceof Thrown && !session.guest.trapped() && !meter.stopped) {
    try {
      described = describeThrown(session, error);
    } catch (failure) {
      session.guest.trapped(failure);
      described = {
        code: "SCRIPT_ERROR",
        name: "Error",
        message: "The script threw a value that cannot be read: reading it throws too.",
      };
    }
  }
  const trap = session?.guest.trapped(error);
  if (meter.stopped || (!trap && meter.shouldStop())) {
    return {
      ...toRunError(meter.stopped!),
      ...(session && !trap && locate(session.sources, stackAtStop(session.guest, error))),
    };
  }
  return described && !trap
    ? described
    : { ...toRunError(trap ? trapError(trap) : coded(error)), ...(error instanceof SourceError && error.position) };
}

export function describeFailure(session: Session | undefined, error: unknown): RunError {
  const described = describe(session, error);
  const isSyntax = described.code === "SYNTAX_ERROR" || described.message.startsWith("Could not find export");
  return session && isSyntax ? withSyntaxHint(session, described) : described;
}
