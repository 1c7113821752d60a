/** The tests that are not run with the state in PostgreSQL, by a part of their titles. */
import { skipFor } from "./skipping.js";

skipFor({
  "It reads, writes or interferes with the state directory's own files": [
    "reads a journal of format 1",
    "though its first runner dies after a rename",
    "reads only the entries of its page",
    "an apply that is killed",
    "plans expire, and count",
    "a plan that is damaged",
    "with a long history",
    "pruned just as its apply comes",
    "commits of storage alone remove",
    "is per name and tenant, keeps any data",
    "whole after a kill in the middle of saving",
    "of format 1 opens",
    "in proportion to what is new",
    "at two paths",
    "keeps failing waits longer",
    "leaves half written",
    "every copy of its lock",
  ],
  "Its other process has only the state directory": [
    "says so if it was undone",
    "the command takes --tenant",
    "needs its functions, and repeats",
    "an app that dies after",
  ],
});
