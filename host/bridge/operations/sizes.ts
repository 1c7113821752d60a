import { FileSize, UNIT_NAMES } from "../../engine/file-size";
import { anything, check, count, maybe, optional, size } from "../checks";
import { functions, members } from "../operation";

const unit = optional(
  check("one of fs.FileSizeUnit", (value) =>
    UNIT_NAMES.find((name) => typeof value === "string" && name === value.toUpperCase()),
  ),
  "AUTO",
);

export const sizeOperations = [
  ...functions("new", (define) => ({
    FileSize: define("nothing", { bytes: size }, ({ bytes }) => new FileSize(bytes)),
  })),

  ...members("FileSize", FileSize, ({ method, getter }) => ({
    sizeBytes: getter("nothing", (self) => self.bytes),
    sizeF: method("nothing", { unit }, (self, args) => self.in(args.unit)),
    size: method("nothing", { unit, rounding: optional(count) }, (self, args) => self.format(args.unit, args.rounding)),
    plus: method("nothing", { other: size }, (self, { other }) => new FileSize(self.bytes + other)),
    equals: method(
      "nothing",
      { other: anything },
      (self, { other }) => self.bytes === (other instanceof FileSize ? other.bytes : other),
    ),
    valueOf: method("nothing", { key: maybe }, (self) => self.bytes),
    toString: method("nothing", {}, (self) => self.format()),
  })),
];
