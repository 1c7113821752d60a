import { formatDate, fromLocalTime, toLocalTime } from "../../engine/dates";
import { check, date, oneOf, optional, text } from "../checks";
import { functions } from "../operation";

const time = check("a number", (value) => (typeof value === "number" ? value : undefined));

export const timeOperations = [
  ...functions("global", (define) => ({
    formatDate: define(
      "nothing",
      { date, format: optional(text, "YYYY-MM-DD HH:mm:ss"), timeZone: optional(text) },
      (args) => formatDate(args.date, args.format, args.timeZone),
    ),
  })),

  ...functions("internal", (define) => ({
    toLocalTime: define("nothing", { time }, (args) => toLocalTime(args.time)),
    fromLocalTime: define("nothing", { time }, (args) => fromLocalTime(args.time)),
    parseDate: define("nothing", { text }, (args) => Date.parse(args.text)),
    printDate: define("nothing", { time, method: oneOf(["toString", "toDateString", "toTimeString"]) }, (args) =>
      new Date(args.time)[args.method](),
    ),
  })),
];
