/** Archives as other systems write them. */
import { gzipSync } from "node:zlib";
import iconv from "iconv-lite";
import { expect, test } from "vitest";
import { SAMPLES, tarOf, zipOf } from "../support/archives.js";
import { host, succeeded, writable } from "../support/host.js";
import { scratch } from "../support/scratch.js";

/** Puts each name's bytes in the place of an ASCII name of the same length. */
function withNames(pack, names, encoding) {
  const raw = names.map((name) => iconv.encode(name, encoding).toString("latin1"));
  const standIns = raw.map(({ length }, index) => "QJXZWVK"[index].repeat(length));
  const text = standIns.reduce(
    (bytes, name, index) => bytes.replaceAll(name, () => raw[index]),
    pack(standIns).toString("latin1"),
  );
  return Buffer.from(text, "latin1");
}
const legacyZip = (names, encoding) =>
  withNames((standIns) => zipOf(Object.fromEntries(standIns.map((name) => [name, "1"]))), names, encoding);

async function extracted(bytes, options = "{}", policy) {
  const source = `fs.File("a").extractTo("x", ${options}).files.map((file) => file.path.slice(5)).list()`;
  const { value, error } = await host.run(source, { ...writable(scratch({ a: bytes }), {}, policy), dryRun: true });
  return value?.sort() ?? error.message;
}

test.each([
  ["cp932", "予定表.txt"],
  ["cp932", "資料/ソフト一覧.xls", "資料/よみかた.txt"],
  ["gbk", "会议记录.txt", "项目/说明文档.doc"],
  ["gbk", "中文文件.txt"],
  ["big5", "會議記錄.txt", "專案/說明文件.doc"],
  ["cp949", "회의록.txt", "자료/사용 설명서.hwp"],
  ["cp866", "Отчет за март.txt"],
  ["cp866", "Документы/договор №5.doc", "фото.jpg"],
  ["cp437", "Größe.txt"],
  ["cp437", "café.txt", "Köln/Übersicht.pdf"],
  ["cp850", "Relatório São João.txt"],
  ["cp857", "Açıklama.txt"],
  ["cp862", "חשבונית.txt", "דוח שנתי.doc"],
  ["cp852", "Příloha č. 1 účetní.txt"],
])("names in %s such as %s are detected", async (encoding, ...names) =>
  expect(await extracted(legacyZip(names, encoding))).toEqual(names.sort()),
);

test("names in doubt are an error, which the option or the locale settles", async () => {
  const bytes = legacyZip(["山.txt"], "cp932");
  expect(await extracted(bytes)).toMatch(/could be in .*cp932.*\{ encoding:/);
  expect([
    await extracted(bytes, `{ encoding: "shift_jis" }`),
    await extracted(bytes, "{}", { locale: "ja-JP" }),
  ]).toEqual([["山.txt"], ["山.txt"]]);
  expect(await extracted(bytes, `{ encoding: "nonsense" }`)).toMatch(/not an encoding/);
});

test("a tar archive's long names may be in another encoding, or cross any boundary", async () => {
  const long = (name) => [
    ["././@LongLink", { type: "NextFileHasLongPath", body: name }],
    ["x", "1"],
  ];
  const legacy = tarOf(long(iconv.encode("café", "latin1")));
  expect([await extracted(legacy), await extracted(legacy, `{ encoding: "latin1" }`)]).toEqual([
    expect.stringContaining("encoding"),
    ["café"],
  ]);
  const names = Array.from({ length: 600 }, (_, index) => `${`${"資料".repeat(40)}/`.repeat(3)}${index}`);
  expect(await extracted(gzipSync(tarOf(names.flatMap(long))))).toEqual(names.sort());
});

test("a member named / is the archive's top", async () =>
  expect(await extracted(zipOf({ "/": "", b: "1" }))).toEqual(["b"]));

test("Deflate64 is inflated", async () => {
  const source = `fs.File("a").extractTo("x").files.first().t().content`;
  const { value } = succeeded(await host.run(source, writable(scratch({ a: SAMPLES["deflate64.zip"] }))));
  expect(value).toBe(`${Array.from({ length: 2000 }, (_, index) => index + 1).join("\n")}\n${"\n".repeat(200_000)}`);
});
