import { internalsOf } from "../app/internals";
import { escapeLine } from "../common/data/escape";
import { mannerOf, type Flags } from "./flags";
import { formatJson } from "./format";
import { readScript } from "./run";
import { print, tell } from "./terminal";
import { stateFrom, withHost } from "./with-host";

export async function checkCommand(path: string, flags: Flags): Promise<void> {
  const { source, filename } = await readScript(path);
  await withHost(stateFrom(flags), async (host) => {
    const checked = await internalsOf(host).inManner(mannerOf(flags)).check(source, { filename });
    if (flags.json) print(formatJson(checked));
    else if (checked.ok)
      tell(checked.typeChecked ? "No mistake was found." : "It parses. To check its types too: npm install typescript");
    else
      for (const { filename, line, column, message } of checked.problems)
        print(escapeLine(`${filename}:${line}:${column}: ${message.replace(/\n\s*/g, " ")}`));
    return checked.ok ? 0 : 1;
  });
}
