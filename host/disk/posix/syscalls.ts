/** The numbers of Linux's system calls, from the kernel's `unistd.h`, and one of their flags. */

/** Opens a path only as a place to start from, which needs no permission to read it. Node has no name for this flag. */
export const O_PATH = 0o10000000;

/** On x64, and then on arm64 if that has the call. Calls from 424 on have one number on every processor. */
const NUMBERS = {
  accept: [43, 202],
  accept4: [288, 242],
  add_key: [248, 217],
  bind: [49, 200],
  bpf: [321, 280],
  chroot: [161, 51],
  clone: [56, 220],
  clone3: [435, 435],
  connect: [42, 203],
  execve: [59, 221],
  execveat: [322, 281],
  finit_module: [313, 273],
  fork: [57],
  fsmount: [432, 432],
  fsopen: [430, 430],
  getdents64: [217, 61],
  init_module: [175, 105],
  io_uring_enter: [426, 426],
  io_uring_register: [427, 427],
  io_uring_setup: [425, 425],
  kexec_file_load: [320, 294],
  kexec_load: [246, 104],
  keyctl: [250, 219],
  landlock_add_rule: [445, 445],
  landlock_create_ruleset: [444, 444],
  landlock_restrict_self: [446, 446],
  listen: [50, 201],
  mknod: [133],
  mknodat: [259, 33],
  mount: [165, 40],
  mount_setattr: [442, 442],
  move_mount: [429, 429],
  open_by_handle_at: [304, 265],
  open_tree: [428, 428],
  perf_event_open: [298, 241],
  pidfd_getfd: [438, 438],
  pivot_root: [155, 41],
  process_vm_readv: [310, 270],
  process_vm_writev: [311, 271],
  ptrace: [101, 117],
  renameat2: [316, 276],
  request_key: [249, 218],
  seccomp: [317, 277],
  setns: [308, 268],
  socket: [41, 198],
  socketpair: [53, 199],
  statx: [332, 291],
  umount2: [166, 39],
  unshare: [272, 97],
  userfaultfd: [323, 282],
  vfork: [58],
};

export type Syscall = keyof typeof NUMBERS;

/** `undefined` if this processor has no such call. */
export const numberOf = (name: Syscall): number | undefined => NUMBERS[name][process.arch === "x64" ? 0 : 1];
