/** Windows's NTSTATUS values as the errors that the rest of fluentbox knows. The values are those of [MS-ERREF] 2.3.1. */
import { constants } from "node:os";
import { systemError } from "../os-errors";

type Code = keyof typeof constants.errno;

export const STATUS = {
  BUFFER_OVERFLOW: 0x80000005,
  NO_MORE_FILES: 0x80000006,
  NO_SUCH_FILE: 0xc000000f,
  END_OF_FILE: 0xc0000011,
};

const STATUSES: Partial<Record<Code, number[]>> = {
  // No such file, name or path; a name that is not valid; a file that is being deleted, or has been.
  ENOENT: [STATUS.NO_SUCH_FILE, 0xc0000034, 0xc000003a, 0xc0000033, 0xc0000056, 0xc0000123],
  EEXIST: [0xc0000035],
  EACCES: [0xc0000022],
  // A privilege is not held; the owner is not one that this user may set; the file is read-only.
  EPERM: [0xc0000061, 0xc000005a, 0xc0000121],
  // A sharing violation; a locked range of bytes; a file that is mapped into memory.
  EBUSY: [0xc0000043, 0xc0000054, 0xc0000243],
  ENOTDIR: [0xc0000103],
  EISDIR: [0xc00000ba],
  ENOTEMPTY: [0xc0000101],
  EXDEV: [0xc00000d4],
  // A reparse point was met, or could not be resolved.
  ELOOP: [0xc000050b, 0xc0000280],
  ENAMETOOLONG: [0xc0000106],
  EMLINK: [0xc0000265],
  // The disk is full; the user's quota is.
  ENOSPC: [0xc000007f, 0xc0000802],
  EROFS: [0xc00000a2],
  EMFILE: [0xc000011f],
  ENOMEM: [0xc0000017, 0xc000009a],
  EINVAL: [0xc000000d],
  // Not implemented; no such class of information; not a request for this device; not supported; a hard link in a folder such as OneDrive's.
  ENOTSUP: [0xc0000002, 0xc0000003, 0xc0000010, 0xc00000bb, 0xc000cf19],
};

/** `reason` takes the place of the system's own words for the code. */
export const windowsError = (code: Code, reason?: string): Error =>
  Object.assign(systemError(constants.errno[code]), reason && { reason });

export function errorOf(status: number): Error {
  const code = (Object.keys(STATUSES) as Code[]).find((each) => STATUSES[each]!.includes(status));
  return code ? windowsError(code) : windowsError("EIO", `Windows gave the status 0x${status.toString(16)}`);
}
