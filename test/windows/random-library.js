/**
 * esbuild and Rollup take random bytes from `ProcessPrng` in bcryptprimitives.dll, which Wine 8 lacks. This makes a DLL
 * that has no code, and forwards that one function to an older one with the same parameters. The layout is Microsoft's
 * "PE Format".
 */
const PAGE = 4096;

export function randomLibrary() {
  const file = Buffer.alloc(2 * PAGE);
  const words = (at, ...values) => values.forEach((value, index) => file.writeUInt32LE(value, at + 4 * index));
  const [header, optionalHeader, sectionTable, exports] = [64, 88, 328, PAGE];

  file.write("MZ");
  words(60, header);
  file.write("PE", header);
  // For x64, with one section; then the size of the optional header, and the flags of a DLL.
  words(header + 4, 0x0001_8664, 0, 0, 0, 0x2022_00f0);
  words(optionalHeader, 0x20b);
  // The preferred address, two alignments, three versions, a zero, two sizes, a checksum, and the subsystem with its flags.
  words(optionalHeader + 24, 0x8000_0000, 1, PAGE, PAGE, 6, 0, 6, 0, file.length, PAGE, 0, 0x0140_0003);
  words(optionalHeader + 108, 16, exports, 256);
  file.write(".edata", sectionTable);
  words(sectionTable + 8, PAGE, exports, PAGE, exports, 0, 0, 0, 0x4000_0040);

  const [addresses, names, ordinals, ownName, name, target] = [40, 44, 48, 64, 96, 128].map((at) => exports + at);
  words(exports + 12, ownName, 1, 1, 1, addresses, names, ordinals, target, name);
  file.write("bcryptprimitives.dll", ownName);
  file.write("ProcessPrng", name);
  file.write("advapi32.SystemFunction036", target);
  return file;
}
