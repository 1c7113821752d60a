// Totals a column of each bank export. "1.234" means one thing in London and another in Berlin, so say which mark is decimal.
//   fluentbox run examples/rules/total-column.js --read ~/Bank --input '{"column":"Betrag","decimal":","}'

// A table that is not UTF-8 does not show its code page, so say that too: "encoding".
const { column = "Amount", decimal = ".", encoding = "windows-1252", skipLines, skipLastLines } = input ?? {};
const TOTAL = /^\s*((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|gesamt(summe)?|somme|suma)\s*:?\s*$/i;
const AMOUNT = new RegExp(`^([+-]?)(\\d+|\\d{1,3}(?:[^\\d${decimal}]\\d{3})+)(?:[${decimal}](\\d\\d?))?$`);

// In hundredths, which add up exactly.
function cents(file, row) {
  if (!(column in row)) throw new Error(`${file.name} has no column ${column}, only ${Object.keys(row).join(", ")}.`);
  const text = row[column]
    .replace(/\p{Sc}/gu, "")
    .replace("−", "-")
    .trim();
  if (text === "") return 0;
  const [, sign, whole, fraction = ""] = AMOUNT.exec(text) ?? [];
  if (!whole) throw new Error(`${file.name}: "${row[column]}" is not an amount with "${decimal}" as its decimal mark.`);
  return Number(sign + whole.replace(/\D/g, "") + fraction.padEnd(2, "0"));
}

// A row of totals adds up the rows above it, and says so or says nothing else. A payee may be named Total too.
function totalOf(file) {
  let total = 0;
  let subtotal = 0;
  for (const row of file.csv({ skipLines, skipLastLines })) {
    const amount = cents(file, row);
    const words = Object.keys(row).flatMap((name) => (name !== column && /\p{L}/u.test(row[name]) ? row[name] : []));
    const saysTotal = words.some((text) => TOTAL.test(text));
    const isBare =
      Object.keys(row).length > 1 && Object.keys(row).every((name) => name === column || row[name].trim() === "");
    const addsUp = amount === total || amount === subtotal;
    if (addsUp && (saysTotal || isBare)) subtotal = 0;
    else if (saysTotal && words.length === 1 && Object.values(row).filter(Boolean).length === 2)
      throw new Error(`${file.name}: its row "${words[0]}" is not the sum of the rows above it.`);
    else {
      total += amount;
      subtotal += amount;
    }
  }
  return total / 100;
}

// t(undefined, false) reads a file as empty unless it is UTF-8 or has a byte-order mark.
const asText = (file) => (file.t(undefined, false).lineCount > 0 ? file.t() : file.t(encoding));

fs.Dir(".")
  .files.filterExtension(["csv", "tsv"])
  .table(["File", "Total"], (file) => [file.relativePath, totalOf(asText(file))]);
