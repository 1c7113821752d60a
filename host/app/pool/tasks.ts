import { FluentboxError } from "../../common/errors";
import type { Task } from "../../common/messages";
import type { Pool } from "./pool";
import type { Ticket } from "./turns";

/** Has one of the pool's runners do a task. `ticket` has a turn. */
export async function doTask(pool: Pool, heapBytes: number, task: Task, ticket: Ticket): Promise<unknown> {
  const runner = await pool.borrow(heapBytes);
  let canRetry = runner.wasIdle;
  try {
    return await new Promise((resolve, reject) => {
      runner.listen({
        message(message) {
          canRetry = false;
          if (message.type === "blocked") ticket.setBlocked(message.isBlocked);
          if (message.type !== "task-done") return;
          runner.listen(undefined);
          const { answer } = message;
          if ("value" in answer) resolve(answer.value);
          else reject(new FluentboxError(answer.code, answer.message));
        },
        exit: (how) =>
          reject(
            new FluentboxError(
              "RUNNER_CRASHED",
              `The runner process ended unexpectedly: ${how}. The next run finishes what it had begun.`,
            ),
          ),
      });
      runner.send({ type: "task", task });
    });
  } catch (error) {
    if (canRetry) return await doTask(pool, heapBytes, task, ticket);
    throw error;
  } finally {
    pool.giveBack(runner);
  }
}
