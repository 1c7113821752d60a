/** Dates and `Intl`, against Node itself. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { failed, host, valueOf } from "../support/host.js";
import { LIBRARY, startNode } from "../support/processes.js";

async function inNode(source, env) {
  const { stdout, stderr } = await startNode(
    ["-e", `console.log(JSON.stringify(eval(require("fs").readFileSync(0, "utf8"))))`],
    { input: source, env: { LC_ALL: "C", ...env } },
  ).ended;
  expect(stderr).toBe("");
  return JSON.parse(stdout);
}

const inGuest = async (source, policy) =>
  JSON.parse(await valueOf(`JSON.stringify(eval(input))`, { input: source, policy }));

const YEAR = (year) => `{
  const days = [], two = (n) => String(n).padStart(2, "0");
  for (let day = 1; day <= 366; day++) {
    let sum = 0;
    const [date] = new Date(Date.UTC(${year}, 0, day)).toISOString().split("T");
    for (let half = 0; half < 48; half++) {
      const hours = half >> 1, minutes = (half % 2) * 30, made = new Date(${year}, 0, day, hours, minutes), set = new Date(made - 9e7);
      set.setDate(set.getDate() + 1);
      const parsed = Date.parse(date + "T" + two(hours) + ":" + two(minutes));
      for (const part of [made / 6e4, set / 6e4, parsed / 6e4, made.getDate(), made.getHours(), made.getTimezoneOffset()]) sum = (sum * 31 + part) % 1000003;
    }
    days.push(sum);
  }
  days }`;

test.each([
  ["America/New_York", 2024],
  ["Australia/Sydney", 2024],
  ["Australia/Lord_Howe", 2024],
  ["America/Santiago", 2024],
  ["Africa/Casablanca", 2024],
  ["Pacific/Apia", 2011],
])("local time in %s is Node's for every half hour of %i", async (timeZone, year) => {
  const [ours, theirs] = await Promise.all([inGuest(YEAR(year), { timeZone }), inNode(YEAR(year), { TZ: timeZone })]);
  expect(ours).toEqual(theirs);
});

test("so are dates far off, and the other ways to make and show one", async () => {
  const source = `class Day extends Date {}; const early = new Date(2000, 0); early.setFullYear(50); const none = new Date(NaN);
    [new Date(1850, 5, 1).toString(), new Date(1850, 5, 1).getSeconds(), early, early.getFullYear(), new Date(99, 1), new Date(-5, 1), none.getHours(), none.setHours(1), none.setFullYear(2020),
     new Date("March 10, 2024 02:30"), new Date("2024-03-31"), new Date(new Date(5)), new Date({ valueOf: () => 7 }), new Date(null), new Date(undefined), new Day(2024, 2, 31, 2, 30), new Day(0) instanceof Date,
     new Date(0).constructor === Date, new Date(0).toDateString(), new Date(0).toTimeString(), new Date(0) + "", typeof Date(), Date.length, new Date(0).getYear()]`;
  expect(await inGuest(source, { timeZone: "Europe/Amsterdam" })).toEqual(
    await inNode(source, { TZ: "Europe/Amsterdam" }),
  );
});

test("Intl and the locale methods answer as Node's do, errors too", async () => {
  const json = (arbitrary) => arbitrary.map((value) => JSON.stringify(value) ?? "undefined");
  const optional = (fields) =>
    json(
      fc.record(
        Object.fromEntries(Object.entries(fields).map(([name, values]) => [name, fc.constantFrom(...values)])),
        { requiredKeys: [] },
      ),
    );
  const locale = json(
    fc.constantFrom(undefined, "en", "en-GB", "de-CH", "sv", "ja", "ar-EG", "tr", ["xx", "fr"], "no such"),
  );
  const time = fc.integer({ min: -3e12, max: 3e12 });
  const number = fc.oneof(fc.integer({ min: -30, max: 30 }), fc.double({ min: -1e9, max: 1e9, noNaN: true }));
  const word = json(fc.constantFrom("a2", "a10", "Z", "\xe4", "I", "\u0130", "ch"));
  const dates = optional({
    month: ["long", "2-digit"],
    day: ["numeric"],
    hour: ["numeric"],
    weekday: ["short"],
    timeZone: ["Asia/Tokyo", "Nowhere"],
    hour12: [false],
  });
  const numbers = optional({
    style: ["currency", "percent"],
    currency: ["EUR", "JPY"],
    maximumFractionDigits: [0, 3],
    notation: ["compact"],
  });
  const collation = optional({ numeric: [true], sensitivity: ["base"], caseFirst: ["upper"] });
  const call = (write, ...parts) => fc.tuple(locale, ...parts).map((values) => write(...values));
  const calls = fc.oneof(
    call(
      (l, o, t, m) => `new Date(${t}).toLocale${m}String(${l}, ${o})`,
      dates,
      time,
      fc.constantFrom("", "Date", "Time"),
    ),
    call(
      (l, o, t) =>
        `[Intl.DateTimeFormat(${l}, ${o})].flatMap((f) => [[${t}].map(f.format), f.formatToParts(new Date(${t})), f.formatRange(${t}, ${t + 1e9}), f.resolvedOptions()])`,
      dates,
      time,
    ),
    call(
      (l, o, n) =>
        `[(${n}).toLocaleString(${l}, ${o}), new Intl.NumberFormat(${l}, ${o}).formatToParts(${n}), [12345n, null].toLocaleString(${l}, ${o})]`,
      numbers,
      number,
    ),
    call(
      (l, o, a, b) =>
        `[${a}.localeCompare(${b}, ${l}, ${o}), [${a}, ${b}, "b"].sort(new Intl.Collator(${l}, ${o}).compare), ${a}.toLocaleLowerCase(${l})]`,
      collation,
      word,
      word,
    ),
    call(
      (l, n) =>
        `[new Intl.PluralRules(${l}, { type: "ordinal" }).select(${n}), new Intl.RelativeTimeFormat(${l}, { numeric: "auto" }).format(${n}, "day")]`,
      number,
    ),
    call(
      (l, a, b) =>
        `[new Intl.ListFormat(${l}).format(new Set([${a}, ${b}, "c"])), Intl.Collator.supportedLocalesOf(${l}), Intl.getCanonicalLocales(${l})]`,
      word,
      word,
    ),
    call(
      (l) => `[new Intl.DisplayNames(${l}, { type: "region" }).of("CH"), new Intl.Locale("zh-TW").maximize().script]`,
    ),
  );
  const source = `[${fc.sample(calls, { seed: 41, numRuns: 600 }).map((each) => `() => ${each}`)}].map((f) => { try { return f() } catch (error) { return error.name } })`;
  const [ours, theirs] = await Promise.all([
    inGuest(source, { timeZone: "America/Denver", locale: "es-MX" }),
    inNode(source, { TZ: "America/Denver", LC_ALL: "es_MX.UTF-8" }),
  ]);
  expect(ours).toEqual(theirs);
});

test("the defaults are the app's, and one run's are not the next one's", async () => {
  const source = `[new Date(0).getHours(), (1234.5).toLocaleString(), formatDate(0, "MMMM, D MMMM").split(",")[1]]`;
  const app = `const host = (await import("${LIBRARY}")).createHost({ runners: 1 });
    for (const policy of [{}, { timeZone: "asia/tokyo", locale: "ru" }, {}]) console.log((await host.run(${JSON.stringify(source)}, { policy })).value.join("|"))`;
  const { stdout } = await startNode(["--input-type=module", "-e", app], {
    env: { TZ: "Europe/Berlin", LC_ALL: "de_DE.UTF-8" },
  }).ended;
  expect(stdout).toBe("1|1.234,5| 1 January\n9|1\xa0234,5| 1 января\n1|1.234,5| 1 January\n");
});

test.each([{ timeZone: "Mars/Olympus" }, { locale: "en_US" }, { locale: "xx" }])("the policy %j is refused", (policy) =>
  expect(host.run("1", { policy })).rejects.toMatchObject({
    code: "INVALID_POLICY",
    message: expect.stringMatching(/Use a name such as/),
  }),
);

test("a script that makes formatters without end is held to its limits", async () => {
  const source = `for (let i = 0; ; i++) new Intl.DateTimeFormat("en", { month: "long", unused: i }).format(0)`;
  expect(failed(await host.run(source, { policy: { limits: { timeoutMs: 500 } } })).code).toBe("TIME_LIMIT");
});
