//go:build !linux

package supervisor

import (
	"os"
	"syscall"
)

// Without Linux's subreapers and /proc, a command is its process group.

func executable() (string, error) { return os.Executable() }

func adoptOrphans() error { return nil }

func dieFirst() {}

func endGroup(child int) { _ = syscall.Kill(-child, syscall.SIGKILL) }

func descendants(_, child int) []int { return []int{-child} }

func usage(int) Usage { return Usage{} }

func tagged([]string) []int { return nil }

func mainProcesses(child int, _ syscall.Signal) []int { return []int{child} }

func alive(pid int) bool { return syscall.Kill(pid, 0) == nil }

func sockets(int) []uint32 { return nil }
