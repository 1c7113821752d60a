export type { Context, ContextOptions } from "./app/context";
export {
  FluentboxError,
  HostError,
  type Cause,
  type ErrorCode,
  type Refusal,
  type RunError,
} from "./common/api/errors";
export type { SharedState } from "./common/state/shared";
export { createHost } from "./app/host";
export type { Host, HostOptions } from "./app/host-api";
export type { PluginOptions } from "./app/plugins/loader";
export type { FromPlugin, Plugin, PluginFunction } from "./app/plugins/types";
export { expose, type Exposed, type Exposure } from "./app/references/expose";
export { readManifest, type Manifest } from "./app/plugins/manifest";
export type { PluginSource } from "./app/plugins/origin";
export { typesOf } from "./app/policy/types-of";
export type { Limits, Usage } from "./common/api/measures";
export type { Access } from "./common/api/access";
export type { Mount, NetworkEntry, Policy } from "./common/api/policy";
export type { HostStats, TenantStats } from "./app/pool/accounts";
export type {
  Applied,
  ApplyOptions,
  Checked,
  CheckOptions,
  CloseOptions,
  AuditEvent,
  CallOptions,
  Change,
  ChangeSummary,
  DeliverOptions,
  DiscardOptions,
  ErrorContext,
  Grant,
  HeldPlan,
  HistoryEntry,
  HostCall,
  HostFunction,
  HostFunctions,
  ListOptions,
  Log,
  Observers,
  Problem,
  RecordedCall,
  Result,
  Retention,
  RunOptions,
  ScriptOptions,
  TenantOptions,
  UndoOptions,
} from "./common/api/types";
export { memoryStore, type MemoryStore } from "./app/stores/memory";
export type { CommitCall, Store, StoreChange, StoreEntry } from "./common/api/stores";
export type { Watch, WatchOptions } from "./app/watch/open";
