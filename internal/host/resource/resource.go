// Package resource finds out what a host has run out of, and holds new code to its limits.
package resource

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"

	"github.com/dustin/go-humanize"

	"github.com/bwaa-net/bwaa/internal/host/fault"
)

const (
	// DiskReserve is the space that new code must leave, so that the live bot can go on writing
	// and the node can write down its verdict.
	DiskReserve = 64 << 20
	// inodeReserve is the same for the number of files.
	inodeReserve = 256
	// Below these a program fails through no fault of its own.
	leastDisk   = 1 << 20
	leastMemory = 32 << 20
)

// trouble returns the host's fault if look finds one now.
func trouble(look func() error) error {
	if err := look(); err != nil {
		return &fault.Host{Text: err.Error(), Lasts: func() bool { return look() != nil }}
	}
	return nil
}

// Room returns the host's fault unless it can take a release that needs this much disk in dir.
func Room(dir string, need uint64) error {
	return trouble(func() error {
		if err := diskHas(dir, need+2*DiskReserve, 2*inodeReserve); err != nil {
			return err
		}
		return errors.Join(canWrite(dir), memoryHas(leastMemory))
	})
}

// DiskFull returns an error if the disk of dir has nothing left. Unlike Exhausted, it costs next to nothing.
func DiskFull(dir string) error { return diskHas(dir, leastDisk, 1) }

// Exhausted returns the host's fault if it has run out of something that every program needs.
func Exhausted(dir string) error {
	return trouble(func() error {
		if err := DiskFull(dir); err != nil {
			return err
		}
		return errors.Join(canWrite(dir), memoryHas(leastMemory), canStartProcess())
	})
}

// Excuse returns the host's fault in place of err if there is one, since that would explain
// any failure.
func Excuse(dir string, err error) error {
	if _, exceeded := errors.AsType[excess](err); err == nil || exceeded || fault.OfHost(err) != nil {
		return err
	}
	if exhausted := Exhausted(dir); exhausted != nil {
		return exhausted
	}
	return err
}

// ExcuseKill is for a process that got SIGKILL. If most of the memory is still taken now that it
// is gone, then the kernel killed it to make room for something else.
func ExcuseKill(err error) error {
	total, _ := Memory()
	if short := trouble(func() error { return memoryHas(total / 4) }); short != nil {
		return short
	}
	return err
}

// Errno reports whether a call failed because the host lacks something.
func Errno(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	switch errno {
	case syscall.ENOSPC, syscall.EDQUOT, syscall.EROFS, syscall.EIO, syscall.EMFILE, syscall.ENFILE,
		syscall.ENOMEM, syscall.ENOBUFS, syscall.EAGAIN:
		return true
	}
	return false
}

// freeDisk returns the bytes and the files that the disk of dir has left. Known is false if it
// does not tell.
func freeDisk(dir string) (bytes, inodes uint64, known bool) {
	var stat syscall.Statfs_t
	if syscall.Statfs(dir, &stat) != nil || stat.Blocks == 0 {
		return 0, 0, false
	}
	if stat.Files == 0 { // it has no fixed number of them
		stat.Ffree = 1 << 30
	}
	return stat.Bavail * uint64(stat.Bsize), stat.Ffree, true
}

func diskHas(dir string, bytes, inodes uint64) error {
	switch free, freeInodes, known := freeDisk(dir); {
	case known && free < bytes:
		return fmt.Errorf("the host's disk is too full: it needs %s free", humanize.IBytes(bytes))
	case known && freeInodes < inodes:
		return errors.New("the host's disk is too full: it has no inodes left for more files")
	}
	return nil
}

// canWrite finds what statfs does not show: a quota, a read-only mount or a failing disk.
func canWrite(dir string) error {
	f, err := os.CreateTemp(dir, ".probe-")
	if err == nil {
		_, err = f.WriteString("bwaa\n")
		err = errors.Join(err, f.Close(), os.Remove(f.Name()))
	}
	if errno, failed := errors.AsType[syscall.Errno](err); failed {
		return fmt.Errorf("the host cannot write to data_dir: %w", errno)
	}
	return nil
}

func memoryHas(bytes uint64) error {
	if total, available := Memory(); total > 0 && available < bytes {
		return fmt.Errorf("the host is out of memory: less than %s is available", humanize.IBytes(bytes))
	}
	return nil
}

func canStartProcess() error {
	// A keeper alone has several threads, so room for one process is not enough.
	probe := exec.CommandContext(context.Background(), "/bin/sh", "-c", "true | true | true | true | true | true")
	err := probe.Run()
	if errno, failed := errors.AsType[syscall.Errno](err); failed && Errno(err) {
		return fmt.Errorf("the host cannot start a process: %w", errno)
	}
	if probe.ProcessState != nil && probe.ProcessState.ExitCode() > 0 {
		return errors.New("the host cannot start a process: it is at its limit of processes")
	}
	return nil
}
