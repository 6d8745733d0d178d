//go:build !linux

package sandbox

import (
	"errors"
	"io"
	"syscall"
)

// Available returns an error, because Landlock is Linux's.
func Available() error { return errors.New("the sandbox needs Linux") }

// Complete returns the same error as Available.
func Complete() error { return Available() }

// Enter returns the same error as Available.
func Enter(Policy) error { return Available() }

// Isolate does nothing here.
func Isolate(*syscall.SysProcAttr) bool { return false }

// FollowReplaced does nothing here.
func FollowReplaced(Policy, bool, io.Writer) {}
