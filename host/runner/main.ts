/** The runner process. It raises its walls before it loads the rest of itself, since it may have to start again behind them. */
import { crash, readReply, send } from "./channel";
import { raiseWalls } from "./walls";

process.on("uncaughtException", crash);
// A service manager signals every process of an app at once. The app decides when its runners end.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => {});

send({ type: "ready", walls: raiseWalls(readReply<"reach">) });
import("./serve").catch(crash);
