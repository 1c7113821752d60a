/** Tells the app, through its process, what no run's result can. */
export const warnApp = (text: string): void => process.emitWarning(text, "FluentboxWarning");
