import { TextBuilder } from "./text-builder";

const UNSEEN = /^(script|style|template)$/;
const BLOCKS =
  /^(address|article|aside|blockquote|br|caption|d[dlt]|details|div|fieldset|fig.*|footer|form|h[1-6r]|header|li|main|nav|[ou]l|option|p|pre|section|summary|table|title|tr)$/;

/** As a browser would show it: a line for each block, and a tab between cells. */
export async function htmlText(html: string): Promise<string> {
  const { Parser } = await import("htmlparser2");
  const text = new TextBuilder();
  let [unseen, preformatted, cells, gap] = [0, 0, 0, ""];
  function edge(name: string, step: number): void {
    if (UNSEEN.test(name)) unseen += step;
    if (name === "pre") preformatted += step;
    if (BLOCKS.test(name)) text.endLine();
    if (name === "tr") cells = 0;
    else if ((name === "td" || name === "th") && step > 0 && cells++ > 0) text.add("\t");
  }
  function ontext(piece: string): void {
    if (unseen > 0) return;
    for (const [index, word] of (preformatted > 0 ? [piece] : piece.split(/[ \t\n\f]+/)).entries()) {
      if (index > 0) gap ||= " ";
      if (word === "") continue;
      text.add(text.endsInSpace ? word : gap + word);
      gap = "";
    }
  }
  new Parser({ onopentagname: (name) => edge(name, 1), onclosetag: (name) => edge(name, -1), ontext }).end(html);
  return text.toString();
}
