package botworld

import "syscall"

// ownGroup keeps Ctrl-C from a node, and ends it even if botworld is killed.
func ownGroup() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
