// Made by fluentbox's typesOf.

interface AppFunctions {
  /** Shows the user a short notice, and tells whether they could see it. */
  notify(argument: string, options?: { signal?: { readonly aborted: boolean } }): Promise<boolean>;
}

declare global {
  interface FluentboxApp {
    host: AppFunctions;
  }
  var host: AppFunctions;
}

export {};
