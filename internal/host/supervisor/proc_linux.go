package supervisor

import (
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/bwaa-net/bwaa/internal/base/proc"
)

// executable stays right when a package upgrade replaces the file.
func executable() (string, error) { return "/proc/self/exe", nil }

func adoptOrphans() error { return unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) }

// dieFirst has the kernel pick this process, not the node, when memory runs out.
func dieFirst() { _ = os.WriteFile("/proc/self/oom_score_adj", []byte("1000"), 0) }

// endGroup has nothing to do where orphans are adopted.
func endGroup(int) {}

func descendants(keeper, _ int) []int {
	var pids []int
	for _, stat := range proc.Family(keeper) {
		if stat.PID != keeper {
			pids = append(pids, stat.PID)
		}
	}
	return pids
}

func usage(keeper int) (u Usage) {
	for _, stat := range proc.Family(keeper) {
		u.CPU += stat.ChildCPU
		if stat.PID != keeper {
			u.CPU += stat.CPU
			u.Memory += stat.Resident
		}
	}
	return u
}

func tagged(tags []string) (pids []int) {
	for _, pid := range proc.All() {
		env := proc.Environ(pid)
		if !slices.ContainsFunc(tags, func(tag string) bool { return !slices.Contains(env, tag) }) {
			pids = append(pids, pid)
		}
	}
	return pids
}

func sockets(keeper int) (inodes []uint32) {
	for _, pid := range descendants(keeper, 0) {
		for _, fd := range proc.Files(pid) {
			var inode uint32
			if _, err := fmt.Sscanf(proc.Target(pid, fd), "socket:[%d]", &inode); err == nil {
				inodes = append(inodes, inode)
			}
		}
	}
	return inodes
}
