import { internal } from "../door";

const now = (): number => internal("clock", undefined) as number;
let origin: number | undefined;

export const performance = {
  now,
  get timeOrigin(): number {
    return (origin ??= Date.now() - now());
  },
};

const resolved = Promise.resolve();

export function queueMicrotask(callback: () => void): void {
  if (typeof callback !== "function") throw new TypeError("queueMicrotask: the callback must be a function.");
  void resolved.then(() => void callback());
}
