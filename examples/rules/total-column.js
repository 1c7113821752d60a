// Totals a column of each bank export. "1.234" means one thing in London and another in Berlin, so say which mark is decimal.
//   fluentbox run examples/rules/total-column.js --read ~/Bank --input '{"column":"Betrag","decimal":","}'

const { column = "Amount", decimal = ".", skipLines = 0, skipLastLines = 0 } = input ?? {};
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

fs.Dir(".")
  .files.filterExtension(["csv", "tsv"])
  .t("auto")
  .table(["File", "Total"], (file) => {
    const amounts = file.csv({ skipLines, skipLastLines }).map((row) => cents(file, row));
    return [file.relativePath, amounts.sum() / 100];
  });
