import zlib from "node:zlib";
import iconv from "iconv-lite";
import { expect, test } from "vitest";
import { errorOf, host, mounted, succeeded, valueOf, writable } from "../support/host.js";
import { scratch } from "../support/scratch.js";

const SAMPLES = [
  [
    "iso-8859-2 windows-1250",
    "Už týdny čekáme na zásilku z tiskárny. Včera nám řekli, že ji odešlou až příští středu, protože jim došel papír.",
  ],
  [
    "iso-8859-2 windows-1250",
    "Proszę o przesłanie faktury za październik. Jeśli to możliwe, dołączcie też zestawienie wszystkich usług i błędów.",
  ],
  [
    "iso-8859-2",
    "A jövő heti értekezletet csütörtökre tettük át, mert a vezető külföldön van. Kérjük, időben küldjék el a beszámolót.",
  ],
  [
    "windows-1250",
    "Molimo vas da račun pošaljete do četvrtka. Naše računovodstvo inače neće moći izvršiti plaćanje, što je važno.",
  ],
  [
    "windows-1252 macintosh",
    "La réunion de février est reportée : le trésorier a égaré les pièces, et personne ne sait où elles sont passées.",
  ],
  [
    "windows-1252",
    "Für die Prüfung benötigen wir sämtliche Belege. Größere Beträge über 500 € müssen gesondert aufgeführt werden.",
  ],
  [
    "windows-1252",
    "¿Podrías enviarme mañana la relación de gastos? Todavía no sé cuánto costó la reparación del camión.",
  ],
  [
    "windows-1254",
    "Geçen ayın faturalarını henüz göndermediğiniz için ödeme yapamıyoruz. Lütfen en kısa sürede bize ulaşın.",
  ],
  [
    "windows-1257",
    "Prašome iki penktadienio atsiųsti sąskaitą už rugsėjį, nes kitaip negalėsime laiku užbaigti metų ataskaitos.",
  ],
  [
    "windows-1251 koi8-r cp866 iso-8859-5",
    "Просим прислать счёт за прошлый месяц до пятницы, иначе бухгалтерия не успеет закрыть квартал.",
  ],
  ["iso-8859-7", "Παρακαλούμε να μας στείλετε το τιμολόγιο μέχρι την Παρασκευή, για να κλείσουμε τον λογαριασμό."],
  ["windows-1255", "נא לשלוח את החשבונית של החודש שעבר עד יום חמישי, כדי שנוכל לסגור את הדוח בזמן."],
  ["windows-1256", "نرجو إرسال فاتورة الشهر الماضي قبل يوم الخميس حتى نتمكن من إغلاق الحساب في الوقت المحدد."],
  ["windows-874", "กรุณาส่งใบแจ้งหนี้ของเดือนที่แล้วภายในวันศุกร์ เพื่อให้ฝ่ายบัญชีปิดงบได้ทันเวลา"],
  ["shift_jis euc-jp", "先月分の請求書を金曜日までにお送りください。遅れる場合は、担当者までご連絡をお願いします。"],
  ["euc-kr", "지난달 청구서를 금요일까지 보내 주시기 바랍니다. 늦어질 경우에는 담당자에게 연락해 주세요."],
  ["gbk", "请在星期五之前把上个月的发票寄给我们，否则财务部门不能按时完成这个季度的报告。"],
  ["big5", "請在星期五之前把上個月的發票寄給我們，否則財務部門不能按時完成這個季度的報告。"],
];

const withFile = (bytes) => mounted(scratch({ f: bytes }));
const AUTO = `fs.File("f").t("auto").content`;

async function expectReadOrRefused(encoding, text) {
  const { value, error } = await host.run(AUTO, withFile(iconv.encode(text, encoding)));
  if (error)
    expect(error).toMatchObject({ code: "DECODE_ERROR", message: expect.stringContaining('t("windows-1252")') });
  else expect(value).toBe(text);
}

test.each(SAMPLES.flatMap(([encodings, text]) => encodings.split(" ").map((encoding) => [encoding, text])))(
  "auto reads %s, or refuses it: %s",
  (encoding, text) => expectReadOrRefused(encoding, text),
);

test.each([SAMPLES[4], SAMPLES[9], SAMPLES[14], SAMPLES[16]])("auto is sure of prose in %s", async (encodings, text) =>
  expect(await valueOf(AUTO, withFile(iconv.encode(text, encodings.split(" ")[0])))).toBe(text),
);

test.each([
  [`<?xml version="1.0" encoding="ISO-8859-2"?><a>Už</a>`, "iso-8859-2"],
  [`<html><meta http-equiv="Content-Type" content="text/html; charset=koi8-r">да`, "koi8-r"],
  [`#!/usr/bin/python\n# -*- coding: cp1257 -*-\nx = "ų"`, "cp1257"],
  [`<meta charset="iso-8859-1">“café”`, "windows-1252"],
  [`<meta charset="utf-8">${SAMPLES[4][1].repeat(3)}`, "windows-1252"],
  [`<meta charset="iso-8859-2">Už`, "utf-8"],
])("a declaration is believed if it decodes, and the file is not UTF-8: %j", async (text, encoding) =>
  expect(await valueOf(AUTO, withFile(iconv.encode(text, encoding)))).toBe(text),
);

test("ISO-2022-JP is not taken for ASCII, and a guess in doubt is an error", async () => {
  expect(await valueOf(AUTO, withFile("\x1b$BF|K\\8l\x1b(B\n"))).toBe("日本語\n");
  for (const bytes of [iconv.encode("мир", "windows-1251"), "\x1b$)C\x0eGQ1[\x0f"])
    expect((await errorOf(AUTO, withFile(bytes))).code).toBe("DECODE_ERROR");
});

test("every encoding that has a name reads and appends rightly, or is refused", async () => {
  iconv.encodingExists("utf8");
  const names = Object.keys(iconv.encodings).filter((name) => !/^(_|hex|base64)/.test(name));
  const root = scratch(Object.fromEntries(names.map((name) => [name, iconv.encode("a+b\n", name)])));
  const source = `input.flatMap((name) => { try { return [fs.File(name).t(name).append("c-d\\n").content] } catch (error) { return /save it|not an encoding/i.test(error.message) ? [] : [name + error.message] } })`;
  const read = await valueOf(source, { ...writable(root), input: names, dryRun: true });
  expect([read.length > 300, [...new Set(read)]]).toEqual([true, ["a+b\nc-d\n"]]);
});

test("a search passes over binary files, and reads other text as far as it can be sure of it", async () => {
  const objects = Array.from({ length: 200 }, (_, i) => [
    `.git/${i}`,
    zlib.deflateSync(`blob ${i}\0TODO ${"x".repeat(i % 7)}${i * 7919}`, { level: 1 }),
  ]);
  const late = Buffer.concat([
    Buffer.from(`TODO early\n${"filler\n".repeat(60_000)}`),
    Buffer.from("TODO café\n", "latin1"),
  ]);
  const root = scratch({
    ...Object.fromEntries(objects),
    "a.bin": "\0\x01TODO\n",
    late,
    "ok.txt": "TODO plain",
    wide: iconv.encode("TODO wide\n", "utf-16le"),
  });
  const source = `const files = () => fs.Dir(".").files;
    [files().t().grep(/TODO/).map((hit) => hit.text), files().t().filterContent(/^TODO\\s/).mapName(), files().filterText().mapName()]`;
  const { value, logs } = succeeded(await host.run(source, mounted(root)));
  const texts = ["late", "ok.txt", "wide"];
  expect(value).toEqual([["TODO early", "TODO caf\ufffd", "TODO plain", "TODO wide"], texts, texts]);
  expect(logs).toEqual([]);
});

const table = (header, names) =>
  `${header}\n${Array.from({ length: 60 }, (_, n) => `${1 + (n % 28)}.03.2024;${names[n % names.length]};${n}.50`).join("\n")}`;

test.each([
  ["windows-1250", table("Datum;Příjemce;Částka", ["Dvořák", "Nájem", "Pojištění", "Tesco"])],
  ["windows-1250", table("Data;Odbiorca;Tytuł", ["Żabka", "Opłata", "Wiśniewski", "Prąd"])],
  ["windows-1254", table("Tarih;Açıklama;Tutar", ["Yılmaz", "Kira ödemesi", "Doğalgaz", "Migros"])],
  ["windows-1252", table("Date;Bénéficiaire;Montant", ["Crème", "Hôtel", "Loyer"])],
  ["windows-1252", table("Date;Name;Amount", ["José", "Müller", "Søren", "François"])],
  ["windows-1252", "price £5"],
  ["windows-1252", "Raèun;1"],
  [
    "windows-1252",
    "We paid the bill on Monday, and it came to £5 more than the shop had said that it would. ".repeat(20),
  ],
])("auto never misreads a text in %s that has few words beyond ASCII (%#)", expectReadOrRefused);

test.each(["", `"auto"`])("in a file whose encoding is in doubt, t(%s) finds only an ASCII pattern", async (named) => {
  const bytes = iconv.encode("tea\nprice £5\n", "windows-1252");
  const options = mounted(scratch({ f: bytes, "f.gz": zlib.gzipSync(bytes) }));
  const search = (name, pattern) =>
    `fs.File("${name}").t(${named}).grep(${pattern}, { documents: true }).map((hit) => hit.text)`;
  for (const name of ["f", "f.gz"]) {
    expect(succeeded(await host.run(search(name, "/price/"), options))).toMatchObject({
      value: ["price \ufffd5"],
      logs: [],
    });
    for (const pattern of ["/£/", "/\\xa3/", "/\\p{Sc}/u"])
      expect((await errorOf(search(name, pattern), options)).code).toBe("DECODE_ERROR");
    expect((await errorOf(`fs.File("${name}").extractText()`, options)).code).toBe("DECODE_ERROR");
  }
});
