/** Milliseconds on a clock that never jumps, and that an app and its runners share. */
export const sharedNow = (): number => Number(process.hrtime.bigint()) / 1e6;

/** A timer that is given more rings at once. */
export const LONGEST_DELAY_MS = 2 ** 31 - 1;
