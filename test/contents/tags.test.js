/** Photos, recordings and forms, as exiftool, ffprobe and pdftotext read them. */
import { expect, test } from "vitest";
import { SAMPLES } from "../support/archives.js";
import { mounted, valueOf } from "../support/host.js";
import { scratch } from "../support/scratch.js";

const ask = (bytes, member) =>
  valueOf(`fs.File("f").${member}`, mounted(scratch({ f: bytes }), {}, { timeZone: "UTC" }));
const bytesOf = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part, "latin1")));
const number = (value, size, how = "BE") => {
  const bytes = Buffer.alloc(size);
  bytes[`writeUInt${how}`](value, 0, size);
  return bytes;
};

function mp3(version, frames) {
  const body = bytesOf(...frames.flatMap(([id, text]) => [id, number(text.length, 4), "\0\0", text]));
  return bytesOf(
    "ID3",
    [version, 0, 0, 0, 0, 0, body.length],
    body,
    SAMPLES["song.mp3"].subarray(SAMPLES["song.mp3"].indexOf(0xff)),
  );
}

test.each([
  [mp3(3, [["TPE1", "\0Simon / Garfunkel"]]), { artist: "Simon / Garfunkel" }],
  [mp3(3, [["TPE2", bytesOf("\x01\xff\xfe", Buffer.from("Ä / Ö", "utf16le"))]]), { albumArtist: "Ä / Ö" }],
  [
    mp3(3, [
      ["TPE1", "\0Ann feat. Bob"],
      ["TXXX", "\0ARTISTS\0Ann/Bob"],
    ]),
    { artist: "Ann feat. Bob" },
  ],
  [
    mp3(4, [
      ["TPE1", "\x03Ann\0Bob"],
      ["TPOS", "\x032/3"],
    ]),
    { artist: "Ann; Bob", disc: 2 },
  ],
  [SAMPLES["accents.wav"], { artist: "Björk" }],
  [SAMPLES["dash.m4a"], { albumArtist: "Various", disc: 2 }],
])("artists are as they were tagged (%#)", async (bytes, expected) =>
  expect(await ask(bytes, "metadata()")).toMatchObject(expected),
);

test("an MP4 file with no picture is audio, whatever its brand", async () =>
  expect(await ask(SAMPLES["dash.m4a"], "mimeType")).toBe("audio/mp4"));

test.each([
  ["AMR", bytesOf("#!AMR\n", `\x3c${"\x01".repeat(31)}`.repeat(100)), { durationMs: 2000 }],
  ["AC3", SAMPLES["sound.ac3"], {}],
  ["MIDI", Buffer.from("4d546864000000060000000100604d54726b0000000c00903c4060803c4000ff2f00", "hex"), {}],
  ["animated AVIF", SAMPLES["animated.avif"], { width: 64, height: 48 }],
])("a whole %s file is not called damaged", async (_kind, bytes, expected) =>
  expect(await ask(bytes, "metadata()")).toEqual(expected),
);

test("a photo has its subseconds and its offset, and 0,0 is no place", async () =>
  expect(await ask(SAMPLES["tokyo.jpg"], "metadata()")).toEqual({
    width: 64,
    height: 48,
    takenAt: new Date("2021-08-01T05:26:45.250+09:00"),
    utcOffsetMinutes: 540,
  }));

/** A TIFF file from `{ tag: value }`. A value is a number, a text, some bytes, or another such directory. */
function tiff(tags, magic = "II*\0") {
  const little = (value, size) => number(value, size, "LE");
  function directory(entries, start) {
    const data = [];
    let end = start + 6 + 12 * entries.length;
    const fields = entries.map(([tag, value]) => {
      if (typeof value === "number") return bytesOf(little(+tag, 2), little(4, 2), little(1, 4), little(value, 4));
      const [type, bytes] =
        typeof value === "string"
          ? [2, bytesOf(value, "\0")]
          : Buffer.isBuffer(value)
            ? [7, value]
            : [4, directory(Object.entries(value), end)];
      data.push(bytes);
      return bytesOf(
        little(+tag, 2),
        little(type, 2),
        little(type === 4 ? 1 : bytes.length, 4),
        little((end += bytes.length) - bytes.length, 4),
      );
    });
    return bytesOf(little(entries.length, 2), ...fields, little(0, 4), ...data);
  }
  return bytesOf(magic, little(8, 4), directory(Object.entries(tags), 8));
}
const box = (name, ...parts) => bytesOf(number(8 + bytesOf(...parts).length, 4), name, ...parts);
const [DATE, JPEG] = [{ 0x9003: "2021:07:04 15:30:45" }, SAMPLES["photo.jpg"]];
const FULL = { 0x100: 6000, 0x101: 4000 };

test.each([
  ["NEF or DNG", tiff({ 0xfe: 1, 0x100: 160, 0x101: 120, 0x14a: { 0xfe: 0, ...FULL }, 0x8769: DATE }), 6000],
  ["ORF", tiff({ ...FULL, 0x8769: DATE }, "IIRO"), 6000],
  ["RW2", tiff({ 4: 8, 5: 8, 6: 4008, 7: 6008, 0x2e: JPEG }, "IIU\0"), 6000],
  ["RAF", bytesOf("FUJIFILMCCD-RAW ".padEnd(84, "\0"), number(92, 4), number(JPEG.length, 4), JPEG), undefined],
  [
    "CR3",
    bytesOf(
      box("ftyp", "crx \0\0\0\x01crx isom"),
      box(
        "moov",
        box(
          "uuid",
          Buffer.from("85c0b687820f11e08111f4ce462b6a48", "hex"),
          box("CMT1", tiff(FULL)),
          box("CMT2", tiff(DATE)),
        ),
      ),
    ),
    6000,
  ],
])("a %s file has its date, and never its preview's size", async (_kind, bytes, width) => {
  const found = await ask(bytes, "metadata()");
  expect([found.takenAt, found.width]).toEqual([new Date("2021-07-04T15:30:45Z"), width]);
});

test("what was typed into a PDF's form stands beside its label", async () => {
  const text = "BT /F 12 Tf 72 700 Td (Name:) Tj 0 -30 Td (City:) Tj 0 -60 Td (End) Tj ET";
  const field = (y, more) => `<</Subtype/Widget/Rect[120 ${y - 4} 300 ${y + 14}]${more}>>`;
  const objects = [
    "<</Type/Catalog/Pages 2 0 R/AcroForm<</Fields[5 0 R 8 0 R 7 0 R]>>>>",
    "<</Type/Pages/Kids[3 0 R]/Count 1>>",
    "<</Type/Page/Parent 2 0 R/MediaBox[0 0 612 792]/Contents 4 0 R/Annots[6 0 R 5 0 R 7 0 R]/Resources<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>>>",
    `<</Length ${text.length}>>stream\n${text}\nendstream`,
    field(700, "/FT/Tx/T(name)/V(Acme Ltd)"),
    field(670, "/Parent 8 0 R"),
    field(640, "/FT/Tx/T(pin)/Ff 8192/V(1234)"),
    "<</FT/Tx/T(city)/V(Lyon)/Kids[6 0 R]>>",
  ];
  const pdf = `%PDF-1.4\n${objects.map((body, index) => `${index + 1} 0 obj\n${body}\nendobj\n`).join("")}trailer\n<</Root 1 0 R>>\n%%EOF\n`;
  expect(await ask(pdf, "extractText()")).toBe("Name: Acme Ltd\nCity: Lyon\nEnd");
});

test("a row of a PDF's table is a line", async () =>
  expect(await ask(SAMPLES["table.pdf"], "extractText()")).toBe("Item Qty Price\nTea 2 350\nJam 1 420\nEnd"));
