/**
 * What the guest API reports of a script's likely mistakes. Each gives a warning, or in strict mode an assignment
 * throws.
 */
import { quote, typeError } from "../../common/errors";
import { adviceFor, adviceOnSetting } from "../../engine/advice";
import { warnings } from "../../engine/warnings";
import { flag, text } from "../checks";
import { functions } from "../operation";

export const mistakeOperations = functions("internal", (define) => ({
  /**
   * The script has read a member that is not there. `members` lists those that are, or is empty if this name has been
   * reported before. `isOurs` is false for an object that the script has extended, which may lack a member on purpose.
   */
  missing: define(
    "nothing",
    { owner: text, name: text, members: text, isOurs: flag },
    ({ owner, name, members, isOurs }, services) => {
      if (members === "" || owner.length + name.length > 200) return;
      const advice = adviceFor(owner, name, members.split(",", 1000));
      if (advice) services.lastMissing = { name, advice };
      if (isOurs || advice)
        warnings.once(
          `${owner}.${name}`,
          `${owner} has no member ${quote(name)}, so it is undefined.${advice ? ` ${advice}` : ""}`,
        );
    },
  ),
  assigned: define("nothing", { name: text }, ({ name }, { isStrict }) => {
    const problem =
      `${quote(name.slice(0, 100))} cannot be changed by assigning to it. ${adviceOnSetting(name)}`.trim();
    if (isStrict) throw typeError(problem);
    warnings.once(`assigned ${name.slice(0, 100)}`, problem);
  }),
  listedProperties: define("nothing", {}, () =>
    warnings.once(
      "properties",
      "Object.keys, values and entries list properties, and a collection's items are not properties. Use its own items(), keys() or values(), or spread it: [...collection].",
    ),
  ),
  askedIn: define("nothing", {}, () =>
    warnings.once("in", "The in operator looks among an object's properties, never its items. Use contains(item)."),
  ),
}));
