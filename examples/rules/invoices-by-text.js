// Files invoices under their sender and year, by what they say. A scan has no text, and stays where it is.
//   fluentbox run examples/rules/invoices-by-text.js --write ~/Downloads --input '{"senders":["Acme"]}' --dry-run

const senders = input?.senders ?? [];
const INVOICE = /\b(invoice|receipt|rechnung|facture|factura)\b/i;
const DATE = /\b(20\d\d)-\d\d-\d\d\b|\b\d\d?[./]\d\d?[./](20\d\d)\b/;

let filed = 0;
fs.Dir(".")
  .walk({ maxDepth: 1, hidden: false, onError: "skip" })
  .filterMime("application/pdf")
  .forEach((file) => {
    const text = file.extractText();
    if (!INVOICE.test(text)) return;
    const sender = senders.find((name) => text.toLowerCase().includes(name.toLowerCase())) ?? "Other";
    const year = DATE.exec(text)?.slice(1).join("") ?? "Undated";
    file.moveTo(`Invoices/${sender}/${year}/`, { onConflict: "deduplicate" });
    filed++;
  });

`Filed ${filed}.`;
