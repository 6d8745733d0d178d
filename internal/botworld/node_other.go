//go:build !linux

package botworld

import "syscall"

// ownGroup keeps Ctrl-C from a node, which botworld stops in order.
func ownGroup() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }
