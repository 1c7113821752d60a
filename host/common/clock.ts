/** Milliseconds on a clock that never jumps, and that an app and its runners share. */
export const sharedNow = (): number => Number(process.hrtime.bigint()) / 1e6;
