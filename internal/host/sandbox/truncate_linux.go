package sandbox

import (
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// truncateABI is the first version of Landlock that governs truncation.
const truncateABI = 3

// Where a seccomp filter finds the parts of a system call.
const (
	callNumber = 0
	callArch   = 4
	callArgs   = 16 // eight bytes each
)

// forbidTruncating refuses the two ways to empty a file that an older Landlock does not see:
// truncate by name, and opening for reading with O_TRUNC. A file that is open for writing, which
// Landlock has allowed, can still be truncated. The caller is locked to its thread, and has
// no_new_privs.
func forbidTruncating() error {
	arch, known := map[string]uint32{"amd64": unix.AUDIT_ARCH_X86_64, "arm64": unix.AUDIT_ARCH_AARCH64}[runtime.GOARCH]
	if !known {
		return nil // the warning about the sandbox has to do
	}
	const amd64Open, x32Bit = 2, 0x40000000
	filter := []unix.SockFilter{
		// The calls of another architecture have other numbers.
		load(callArch), skip(unix.BPF_JEQ, arch, 1, 0), refuse(unix.ENOSYS),
		load(callNumber), skip(unix.BPF_JGE, x32Bit, 0, 1), refuse(unix.ENOSYS),
		skip(unix.BPF_JEQ, unix.SYS_TRUNCATE, 0, 1), refuse(unix.EPERM),
		// These keep their flags where a filter cannot look. Programs fall back on openat.
		skip(unix.BPF_JEQ, unix.SYS_OPENAT2, 0, 1), refuse(unix.ENOSYS),
		skip(unix.BPF_JEQ, unix.SYS_IO_URING_SETUP, 0, 1), refuse(unix.ENOSYS),
	}
	filter = append(filter, judgeOpen(unix.SYS_OPENAT, 2)...)
	if runtime.GOARCH == "amd64" {
		filter = append(filter, judgeOpen(amd64Open, 1)...)
	}
	filter = append(filter, allow)
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	_, _, errno := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER,
		uintptr(unsafe.Pointer(&program))) //nolint:gosec // the call takes a pointer
	if errno != 0 {
		return errno
	}
	return nil
}

// judgeOpen decides on the call with that number, whose flags are the given argument.
func judgeOpen(number, flagsArg uint32) []unix.SockFilter {
	verdict := []unix.SockFilter{
		load(callArgs + 8*flagsArg),
		{Code: unix.BPF_ALU | unix.BPF_AND | unix.BPF_K, K: unix.O_TRUNC | unix.O_ACCMODE},
		skip(unix.BPF_JEQ, unix.O_TRUNC|unix.O_RDONLY, 0, 1), refuse(unix.EACCES),
		skip(unix.BPF_JEQ, unix.O_TRUNC|unix.O_ACCMODE, 0, 1), refuse(unix.EACCES), // for neither reading nor writing
		allow,
	}
	return append([]unix.SockFilter{skip(unix.BPF_JEQ, number, 0, uint8(len(verdict)))}, verdict...)
}

var allow = unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW}

func refuse(errno unix.Errno) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(errno)}
}

func load(offset uint32) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}
}

// skip compares what was loaded with a value, and skips one number of steps or the other.
func skip(comparison uint16, value uint32, ifSo, ifNot uint8) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_JMP | comparison | unix.BPF_K, K: value, Jt: ifSo, Jf: ifNot}
}
