export {
  createQueueClient,
  type QueueClient,
  type QueueClientOptions,
  type QueuePlanOptions,
  type QueueRunOptions,
} from "./client";
export { createQueueWorker, type QueueWorker, type QueueWorkerOptions, type TenantGrant } from "./worker";
