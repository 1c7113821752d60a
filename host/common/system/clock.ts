/** `performance.now()` counts on the system's clock too, but from the start of its own process. */
const ORIGIN_MS = Number(process.hrtime.bigint()) / 1e6 - performance.now();

/** Milliseconds on a clock that never jumps, and that an app and its runners share. */
export const sharedNow = (): number => ORIGIN_MS + performance.now();

export const DAY_MS = 86_400_000;

/** The longest delay that Node's timers take. With a longer one, a timer fires at once. */
export const LONGEST_DELAY_MS = 2 ** 31 - 1;

/** Rejects with `message` if `work` takes longer than `ms`. */
export function within<T>(ms: number, work: Promise<T>, message = `no answer in ${ms} ms`): Promise<T> {
  let timer: NodeJS.Timeout;
  const late = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(() => reject(new Error(message)), Math.min(ms, LONGEST_DELAY_MS));
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}
