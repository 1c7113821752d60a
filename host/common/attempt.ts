/** For a look whose failure, of whatever kind, only means that there is no answer. */
export function attempt<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}
