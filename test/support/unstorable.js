/** The tests of files and changes that are not run on a store, by a part of their titles. */
import { skipFor } from "./skipping.js";

skipFor({
  "A store has no links": [
    "link",
    `"l"`,
    "near",
    "far",
    "deck",
    "out/new",
    "to-secret",
    "path/elm.txt",
    "children.map",
    "denied target",
    "git apply of a diff",
    "a plan outlasts its host",
    "is the same on the result",
  ],
  "It has no modes, devices or times that can be set": [
    "mode",
    "may not be written to",
    "cannot read",
    "device",
    "stays true after later changes",
    "directories have times",
    "odd second",
    "extracted by a plan",
  ],
  "It has no open files, inodes or holes": [
    "went on writing",
    "given way to",
    "in proportion to what was appended",
    "forty runs at once",
    "4 GB",
    "a huge or wholly",
    "not UTF-8 is listed",
  ],
  "A directory that is missing there is made, and one that is there is used": [
    "a directory has appeared",
    "directory has gone",
    "a deleted directory is back",
    "a new directory has more",
  ],
  "An undo keeps a copy of what it removes from a store": ["undoing a large change"],
  "Another process has no such store": ["so does the command", "an apply that is killed"],
});
