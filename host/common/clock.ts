/** Milliseconds on a clock that never jumps, and that an app and its runners share. */
export const sharedNow = (): number => Number(process.hrtime.bigint()) / 1e6;

/** The longest delay that Node's timers take. With a longer one, a timer fires at once. */
export const LONGEST_DELAY_MS = 2 ** 31 - 1;
