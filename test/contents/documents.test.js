import fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { SAMPLES, zipOf } from "../support/archives.js";
import { failsWith, givesValues } from "../support/cases.js";
import { codeOf, errorOf, host, mounted, succeeded, valueOf, writable } from "../support/host.js";
import { scratch } from "../support/scratch.js";

const half = (name) => SAMPLES[name].subarray(0, SAMPLES[name].length / 2);
const word = (body, before = "") =>
  zipOf({ "word/document.xml": `${before}<w:document><w:p><w:r><w:t>${body}</w:t></w:r></w:p></w:document>` });

const root = scratch({
  ...SAMPLES,
  "photo-really.txt": SAMPLES["photo.png"],
  "text-really.jpg": "words",
  "bmw.csv": "BM,ID3\n1,2\n",
  "a.ts": "let a",
  "a.json": "{}",
  empty: "",
  noise: Buffer.from([0, 1, 2, 3, 250]),
  "legacy.txt": Buffer.from("\ufeffcafé\r\n", "utf16le"),
  "page.html": "<title>T</title><style>p{}</style><p>a &amp;\n <b>b</b><script>c</script><table><tr><td>1<td><td>2",
  "sheet.xlsx": zipOf({
    "xl/sharedStrings.xml": "<sst><si><t>Item</t></si><si><r><t>T</t></r><r><t>ea</t></r></si></sst>",
    "xl/worksheets/sheet1.xml":
      '<worksheet><row><c t="s"><v>0</v></c></row><row><c t="s"><v>1</v></c><c r="C2"><f>1+1</f><v>2</v></c></row></worksheet>',
  }),
  "plain.zip": zipOf({ a: "1" }),
  "cut.pdf": half("invoice.pdf"),
  "cut.docx": half("minutes.docx"),
  "cut.jpg": SAMPLES["photo.jpg"].subarray(0, 40),
  "extended.mp3": Buffer.concat([
    Buffer.from("ID3\x04\0\x40\0\0\0\x1b\0\0\0\x0c\x01\x20\x05\0\0\0\0\0TPE1\0\0\0\x05\0\0\0Band", "latin1"),
    SAMPLES["song.mp3"].subarray(SAMPLES["song.mp3"].indexOf(0xff)),
  ]),
  "tags-only.jpg": SAMPLES["offset.jpg"].subarray(0, SAMPLES["offset.jpg"].indexOf("\xff\xdb", "latin1")),
  "cut.heic": SAMPLES["xmp.heic"].subarray(0, SAMPLES["xmp.heic"].indexOf("<rdf:RDF")),
  "cut.mp4": half("clip.mp4"),
  "entities.docx": word("&b;", '<!DOCTYPE d [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'),
  "bomb.docx": word("a".repeat(40e6)),
});
const options = mounted(root, {}, { timeZone: "America/New_York" });

describe("read gives a part of a file", () => {
  const part = (args) => `String.fromCharCode(...fs.File("text-really.jpg").read(${args}))`;
  const rows = { "1, 2": "or", "-2": "ds", "-2, 1": "d", "-99, 2": "wo", "3, 99": "ds", "99, 1": "", "0, 0": "" };
  givesValues(
    Object.entries(rows).map(([args, text]) => [part(args), text]),
    options,
  );
  failsWith([[part("0, -1"), "INVALID_ARGUMENT", /length/]], options);
});

test("a type goes by the contents, and for text by the extension", async () => {
  const types = {
    "photo.jpg": "image/jpeg",
    "photo.heic": "image/heic",
    "photo-really.txt": "image/png",
    "clip.mov": "video/quicktime",
    "song.mp3": "audio/mpeg",
    "invoice.pdf": "application/pdf",
    "minutes.docx": "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
    "plain.zip": "application/zip",
    "text-really.jpg": "text/plain",
    "bmw.csv": "text/csv",
    "a.ts": "text/plain",
    "a.json": "application/json",
    "legacy.txt": "text/plain",
    empty: "text/plain",
    noise: "application/octet-stream",
  };
  const source = "Object.fromEntries(input.map((name) => [name, fs.File(name).mimeType]))";
  expect(await valueOf(source, { ...options, input: Object.keys(types) })).toEqual(types);
});

describe("filterMime has the four forms of a filter", () => {
  const files = 'fs.Dir(".").files.filterGlob(["song.*", "invoice.pdf"])';
  givesValues(
    [
      [`${files}.filterMime("audio/*").len()`, 3],
      [`${files}.includeMime(["Audio/FLAC", "application/pdf"]).len()`, 2],
      [`${files}.excludeMime("audio/*").mapName().list()`, ["invoice.pdf"]],
      [`${files}.filterNotMime("*/*").len()`, 0],
      [`${files}.includeOrExcludeMime("audio/mpeg", false).len()`, 3],
    ],
    options,
  );
  failsWith([[`${files}.filterMime("image")`, "INVALID_ARGUMENT", /image\/\*/]], options);
});

describe("metadata", () => {
  const size = { width: 64, height: 48 };
  const camera = { make: "Acme", model: "Snap 3" };
  const place = { latitude: expect.closeTo(-33.8568, 4), longitude: expect.closeTo(-70.65, 4) };
  const photo = { takenAt: new Date("2021-07-04T15:30:45-04:00"), ...size, ...camera, ...place };
  const clip = { takenAt: new Date("2021-07-04T13:30:45Z"), ...size, durationMs: 2000, title: "Clip" };
  const song = { title: "Été", artist: "The Tests", album: "Fixtures", track: 3, durationMs: expect.closeTo(2000, -3) };
  const rows = [
    ...["jpg", "png", "webp", "tif"].map((type) => [`photo.${type}`, photo]),
    ["photo.heic", { ...photo, height: 64 }],
    ["offset.jpg", { ...size, takenAt: clip.takenAt, utcOffsetMinutes: 120 }],
    ["tags-only.jpg", { takenAt: clip.takenAt, utcOffsetMinutes: 120 }],
    ["xmp.jpg", { ...size, ...place, artist: "Acme", takenAt: new Date("2019-01-02T03:04:05-05:00") }],
    ["slash.mp3", { artist: "AC/DC", durationMs: song.durationMs }],
    ["fragments.mp4", size],
    ...["plain.jpg", "plain.webp", "no-clock.jpg"].map((name) => [name, size]),
    ["clip.mp4", clip],
    ["clip.mov", { ...clip, ...camera, ...place, utcOffsetMinutes: 120 }],
    ...["mp3", "flac", "m4a"].map((type) => [`song.${type}`, song]),
    ["extended.mp3", { artist: "Band", durationMs: song.durationMs }],
    ["invoice.pdf", { title: "Invoice 42", author: "Acme Ltd", pageCount: 2 }],
    ["minutes.docx", { title: "Minutes", author: "Acme Ltd" }],
    ...["empty", "noise", "a.json", "plain.zip"].map((name) => [name, {}]),
  ];
  givesValues(
    rows.map(([name, expected]) => [`fs.File("${name}").metadata()`, expected]),
    options,
  );

  test("of a PNG is found after its pixels, which are not read", async () => {
    const png = SAMPLES["photo.png"];
    const pixels = Buffer.alloc(12 + 65536);
    pixels.writeUInt32BE(65536);
    pixels.write("IDAT", 4);
    const large = scratch({ a: Buffer.concat([png.subarray(0, 33), ...Array(200).fill(pixels), png.subarray(33)]) });
    const { value, usage } = succeeded(await host.run('fs.File("a").metadata().make', mounted(large)));
    expect([value, usage.readBytes < 400_000]).toEqual(["Acme", true]);
  });

  test.each([
    ["after the pixels", 5e6, 0],
    ["that is long", 0, 200_000],
  ])("of a HEIC is found in XMP %s", async (_what, pixels, spaces) => {
    const heic = Buffer.from(SAMPLES["xmp.heic"]);
    const start = heic.indexOf("<?xpacket");
    const xmp = Buffer.from(heic.toString("utf8", start).replace("<rdf:RDF", `${" ".repeat(spaces)}$&`));
    // The table of items gives the XMP's place, and ends with its length.
    const field = (number) => heic.indexOf(number.toString(16).padStart(8, "0"), heic.indexOf("iloc"), "hex");
    const [placeAt, lengthAt] = [field(start), field(heic.length - start)];
    heic.writeUInt32BE(start + pixels, placeAt);
    heic.writeUInt32BE(xmp.length, lengthAt);
    const large = scratch({ a: Buffer.concat([heic.subarray(0, start), Buffer.alloc(pixels), xmp]) });
    const { value, usage } = succeeded(await host.run('fs.File("a").metadata()', mounted(large)));
    expect(value).toMatchObject({ ...place, artist: "Acme", takenAt: new Date("2019-01-02T03:04:05") });
    expect(usage.readBytes).toBeLessThan(600_000);
  });

  test("of a JPEG is whole when its EXIF goes on in further segments", async () => {
    const jpeg = SAMPLES["photo.jpg"];
    const start = jpeg.indexOf("Exif\0\0") - 4;
    const end = start + 2 + jpeg.readUInt16BE(start + 2);
    const segment = (from, to) => [
      Buffer.from([0xff, 0xe1, (to - from + 8) >> 8, (to - from + 8) & 255]),
      Buffer.from("Exif\0\0"),
      jpeg.subarray(from, to),
    ];
    const parts = [segment(start + 10, start + 60), segment(start + 60, start + 200), segment(start + 200, end)];
    const split = scratch({ a: Buffer.concat([jpeg.subarray(0, start), ...parts.flat(), jpeg.subarray(end)]) });
    expect(await valueOf('fs.File("a").metadata()', mounted(split, {}, { timeZone: "America/New_York" }))).toEqual(
      photo,
    );
  });

  test("of a film of 4 GB costs what a photo's does", async () => {
    const clip = SAMPLES["clip.mp4"];
    const [frames, rest] = ["mdat", "moov"].map((name) => clip.indexOf(name) - 4);
    const head = Buffer.from(clip.subarray(0, rest));
    head.writeUInt32BE(4e9, frames);
    const large = scratch({ "film.mp4": head, "photo.jpg": SAMPLES["photo.jpg"] });
    const fd = fs.openSync(join(large, "film.mp4"), "r+");
    fs.writeSync(fd, clip, rest, clip.length - rest, frames + 4e9);
    fs.closeSync(fd);
    fs.truncateSync(join(large, "photo.jpg"), 4e9);
    for (const name of ["film.mp4", "photo.jpg"]) {
      const source = `[fs.File("${name}").mimeType, fs.File("${name}").metadata().takenAt.getUTCFullYear()]`;
      const { value, usage } = succeeded(await host.run(source, mounted(large)));
      expect(value[1]).toBe(2021);
      expect(usage.readBytes).toBeGreaterThan(0);
      expect(usage.readBytes).toBeLessThan(400_000);
    }
  });
});

describe("extractText", () => {
  const minutes = "Minutes\nAcme Ltd\nCafé\nTea and cake.";
  const texts = {
    "invoice.pdf": "Invoice 42 from Acme Ltd\nDate: 2024-03-05\nTotal: 19.99",
    "minutes.docx": minutes,
    "minutes.odt": minutes,
    "minutes.pptx": expect.stringMatching(/^Minutes\s+Acme Ltd\nCafé\nTea and cake\.$/),
    "sheet.xlsx": "Item\nTea\t\t2",
    "page.html": "T\na & b\n1\t\t2",
    "legacy.txt": "café\n",
    empty: "",
  };
  givesValues(
    Object.entries(texts).map(([name, text]) => [`fs.File("${name}").extractText()`, text]),
    options,
  );
});

test.each([
  ["photo.jpg", "extractText", /type image\/jpeg/],
  ["plain.zip", "extractText", /type application\/zip/],
  ["locked.pdf", "extractText", /locked with a password/],
  ["locked.pdf", "metadata", /locked with a password/],
  ["cut.pdf", "extractText", /damaged/],
  ["cut.docx", "extractText", /damaged/],
  ["cut.jpg", "metadata", /damaged/],
  ["cut.heic", "metadata", /damaged/],
  ["cut.mp4", "metadata", /damaged/],
  ["entities.docx", "extractText", /XML entities/],
  ["bomb.docx", "extractText", /inflates/],
])("%s fails in %s, with its name and the cause", async (name, member, cause) => {
  const { code, message } = await errorOf(`fs.File("${name}").${member}()`, options);
  expect([code, message]).toEqual(["DECODE_ERROR", expect.stringMatching(cause)]);
  expect(message).toContain(`/m/${name}`);
});

test("no damage to a file does worse than a DECODE_ERROR", async () => {
  let seed = 7;
  const random = (below) => (seed = (seed * 48271) % 2147483647) % below;
  const damaged = Object.entries(SAMPLES).flatMap(([name, bytes]) =>
    Array.from({ length: 12 }, (_, i) => {
      const copy = Buffer.from(bytes.subarray(0, i % 3 ? undefined : random(bytes.length)));
      for (let n = 0; n < i; n++) copy[random(Math.min(copy.length + 1, 600))] = [0, 255, random(256)][n % 3];
      return [`${i}-${name}`, copy];
    }),
  );
  const source = `[...new Set(fs.Dir(".").files.flatMap((file) => ["metadata", "extractText"].map((member) => {
    try { file.mimeType; file[member](); return "ok" } catch (error) { return error.code }
  })))].sort()`;
  expect(await valueOf(source, mounted(scratch(Object.fromEntries(damaged))))).toEqual(["DECODE_ERROR", "ok"]);
});

test.each([
  'filter((f) => f.extractText().includes("Total")).len()',
  "map((f) => f.metadata().pageCount).len()",
  'flatMap((f) => f.extractText().split("Total").slice(1)).len()',
  "sortAsc((f) => f.metadata().title).len()",
  "groupBy((f) => f.metadata().title).keys().len()",
  'moveTo((f) => f.metadata().author + "/")',
])("a walk that skips errors warns of each bad file and goes on: %s", async (chain) => {
  const folder = scratch({ "a.pdf": half("invoice.pdf"), "b.pdf": SAMPLES["invoice.pdf"], c: SAMPLES["locked.pdf"] });
  expect(await codeOf(`fs.Dir(".").files.${chain}`, writable(folder))).toBe("DECODE_ERROR");
  const { value, logs } = succeeded(await host.run(`fs.Dir(".").walk({ onError: "skip" }).${chain}`, writable(folder)));
  expect([value, ...logs.map(({ text }) => /\/m\/[\w.]+/.exec(text)[0])]).toEqual([1, "/m/a.pdf", "/m/c"]);
});

test("it does not skip a script's own error, or one about another file", async () => {
  const each = (body) => `fs.Dir(".").walk({ onError: "skip" }).filterGlob("a.json").forEach((f) => { ${body} })`;
  expect(await codeOf(each('fs.File("cut.pdf").extractText()'), options)).toBe("DECODE_ERROR");
  expect(await codeOf(each('throw Object.assign(Error(f.path), { code: "DECODE_ERROR" })'), options)).toBe(
    "SCRIPT_ERROR",
  );
});

test.each(["read(0, 1)", "mimeType", "metadata()", "extractText()", "archiveEntries().len()", "t().yaml()"])(
  "%s needs read access, and is charged",
  async (member) => {
    const source = `fs.File("${member.includes("yaml") ? "a.json" : "minutes.docx"}").${member}`;
    expect(await codeOf(source, mounted(root, { access: "list" }))).toBe("PERMISSION_DENIED");
    expect(await codeOf(source, mounted(root, {}, { limits: { readBytes: 0 } }))).toBe("QUOTA_EXCEEDED");
  },
);

test("a file that is only staged is read like any other", async () => {
  const source = `const moved = fs.File("photo.jpg").moveTo("x/"), made = fs.Dir(".").writeFile("n", fs.File("invoice.pdf").bytes);
    [moved.metadata().make, made.metadata().pageCount]`;
  expect(await valueOf(source, { ...writable(root), dryRun: true })).toEqual(["Acme", 2]);
});
