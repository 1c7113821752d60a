/** The command was called wrongly. It exits with status 2. */
export class UsageError extends Error {}
