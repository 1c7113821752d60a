/** What was typed into a form is not in a page's own text. It is put there, beside the label that is printed before it. */
import { textFrom, withKey, withRoom, type Pdfium } from "./pdfium";

const [FREE_TEXT, WIDGET] = [3, 20];
/** A combo box, a list and a text field. */
const FIELDS_WITH_TEXT = [4, 5, 6];
const HIDDEN = 2 | 32;
const PASSWORD = 1 << 13;
/** Enough for `FPDF_FORMFILLINFO`, whose callbacks may all be null. */
const FORM_INFO_BYTES = 256;

/** As PDF has it, `top` is the greater. */
interface Box {
  left: number;
  top: number;
  bottom: number;
}

interface Field extends Box {
  value: string;
}

/** Lends `work` the handle of a document's form, or 0 if it has none. */
export function withForm<T>(pdfium: Pdfium, document: number, work: (form: number) => T): T {
  if (pdfium._FPDF_GetFormType(document) === 0) return work(0);
  return withRoom(pdfium, FORM_INFO_BYTES, (info) => {
    pdfium.HEAPU32[info >>> 2] = 1;
    const form = pdfium._FPDFDOC_InitFormFillEnvironment(document, info);
    try {
      return work(form);
    } finally {
      pdfium._FPDFDOC_ExitFormFillEnvironment(form);
    }
  });
}

/** The four numbers of a rectangle, which `fill` writes to an address. */
const rectangleFrom = (pdfium: Pdfium, fill: (address: number) => void): number[] =>
  withRoom(pdfium, 16, (address) => (fill(address), [...new Float32Array(pdfium.HEAPU8.buffer, address, 4)]));

function valueOf(pdfium: Pdfium, form: number, annotation: number): string {
  const kind = pdfium._FPDFAnnot_GetFlags(annotation) & HIDDEN ? undefined : pdfium._FPDFAnnot_GetSubtype(annotation);
  if (kind === FREE_TEXT)
    return withKey(pdfium, "Contents", (key) =>
      textFrom(pdfium, (to, room) => pdfium._FPDFAnnot_GetStringValue(annotation, key, to, room)),
    );
  if (kind !== WIDGET || !form || !FIELDS_WITH_TEXT.includes(pdfium._FPDFAnnot_GetFormFieldType(form, annotation)))
    return "";
  if (pdfium._FPDFAnnot_GetFormFieldFlags(form, annotation) & PASSWORD) return "";
  return textFrom(pdfium, (to, room) => pdfium._FPDFAnnot_GetFormFieldValue(form, annotation, to, room));
}

function fieldsOf(pdfium: Pdfium, form: number, page: number): Field[] {
  const fields: Field[] = [];
  for (let index = 0, count = pdfium._FPDFPage_GetAnnotCount(page); index < count; index++) {
    const annotation = pdfium._FPDFPage_GetAnnot(page, index);
    if (!annotation) continue;
    const value = valueOf(pdfium, form, annotation).trim();
    const [left, one, , other] = rectangleFrom(pdfium, (to) => pdfium._FPDFAnnot_GetRect(annotation, to));
    if (value) fields.push({ value, left, top: Math.max(one, other), bottom: Math.min(one, other) });
    pdfium._FPDFPage_CloseAnnot(annotation);
  }
  return fields.sort((a, b) => b.top - a.top || a.left - b.left);
}

/** The index of the last character to the left of a field on its line, or else of the last on the nearest line above it. */
function placeOf(field: Field, characters: (Box & { index: number })[]): { after: number; isBeside: boolean } {
  const middleOf = ({ top, bottom }: Box): number => (top + bottom) / 2;
  const beside = characters.filter(
    (it) => middleOf(it) <= field.top && middleOf(it) >= field.bottom && it.left < field.left,
  );
  if (beside.length > 0)
    return { after: beside.reduce((best, it) => (it.left >= best.left ? it : best)).index, isBeside: true };
  const above = characters.filter((it) => middleOf(it) > field.top);
  return {
    after: above.length > 0 ? above.reduce((best, it) => (it.bottom <= best.bottom + 2 ? it : best)).index : -1,
    isBeside: false,
  };
}

/** `textOf` gives the text of a range of a page's `count` characters. */
export function withFields(
  pdfium: Pdfium,
  { form, page, chars, count }: Record<"form" | "page" | "chars" | "count", number>,
  textOf: (start: number, end: number) => string,
): string {
  const fields = fieldsOf(pdfium, form, page);
  const characters: (Box & { index: number })[] = [];
  for (let index = 0; index < count && fields.length > 0; index++) {
    if (pdfium._FPDFText_GetUnicode(chars, index) <= 32) continue;
    const [left, top, , bottom] = rectangleFrom(pdfium, (to) => pdfium._FPDFText_GetLooseCharBox(chars, index, to));
    characters.push({ index, left, top, bottom });
  }
  let [text, copied] = ["", 0];
  for (const { after, isBeside, value } of fields
    .map((it) => ({ ...it, ...placeOf(it, characters) }))
    .sort((a, b) => a.after - b.after)) {
    text += textOf(copied, after + 1) + (after < 0 ? `${value}\n` : (isBeside ? " " : "\n") + value);
    copied = after + 1;
  }
  return text + textOf(copied, count);
}
