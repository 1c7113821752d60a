import { expect, test } from "vitest";
import { errorOf, valueOf } from "./host.js";
import { UNDER_WINE } from "./unix.js";

/** One test for each row of a script and the value that it must give. */
export function givesValues(rows, options) {
  test.each(rows)("%s", async (source, expected) => expect(await valueOf(source, options)).toEqual(expected));
}

/** One test for each row of a script and the name or the code of the error that it must fail with. */
export function failsWith(rows, options) {
  test.each(rows)("%s fails with %s", async (source, expected, message = /./) => {
    const error = await errorOf(source, options);
    expect([error.code, error.name]).toContain(expected);
    expect(error.message).toMatch(message);
  });
}

/** How often a property is tried. Wine is about ten times slower at file calls. */
export const tries = (count) => (UNDER_WINE ? Math.ceil(count / 10) : count);
