package supervisor

import (
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// executable stays right when a package upgrade replaces the file.
func executable() (string, error) { return "/proc/self/exe", nil }

func adoptOrphans() error { return unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) }

// dieFirst has the kernel pick this process, not the node, when memory runs out.
func dieFirst() { _ = os.WriteFile("/proc/self/oom_score_adj", []byte("1000"), 0) }

// endGroup has nothing to do where orphans are adopted.
func endGroup(int) {}

// family returns the stats of root and then of all its descendants.
func family(root int) []procfs.ProcStat {
	procs, _ := procfs.AllProcs()
	var list []procfs.ProcStat
	children := map[int][]procfs.ProcStat{}
	for _, p := range procs {
		stat, err := p.Stat()
		switch {
		case err != nil: // it has just ended
		case stat.PID == root:
			list = append(list, stat)
		default:
			children[stat.PPID] = append(children[stat.PPID], stat)
		}
	}
	for i := 0; i < len(list); i++ {
		list = append(list, children[list[i].PID]...)
	}
	return list
}

func descendants(keeper, _ int) []int {
	var pids []int
	for _, stat := range family(keeper) {
		if stat.PID != keeper {
			pids = append(pids, stat.PID)
		}
	}
	return pids
}

func usage(keeper int) Usage {
	const tick = 10 * time.Millisecond // USER_HZ
	var u Usage
	for _, stat := range family(keeper) {
		u.CPU += time.Duration(stat.CUTime+stat.CSTime) * tick // of children that have ended
		if stat.PID != keeper {
			u.CPU += time.Duration(stat.UTime+stat.STime) * tick
			u.Memory += uint64(stat.ResidentMemory())
		}
	}
	return u
}

func tagged(tags []string) []int {
	procs, _ := procfs.AllProcs()
	var pids []int
	for _, p := range procs {
		env, _ := p.Environ()
		if !slices.ContainsFunc(tags, func(tag string) bool { return !slices.Contains(env, tag) }) {
			pids = append(pids, p.PID)
		}
	}
	return pids
}

func sockets(keeper int) (inodes []uint32) {
	for _, pid := range descendants(keeper, 0) {
		p, err := procfs.NewProc(pid)
		if err != nil {
			continue
		}
		targets, _ := p.FileDescriptorTargets()
		for _, target := range targets {
			var inode uint32
			if _, err := fmt.Sscanf(target, "socket:[%d]", &inode); err == nil {
				inodes = append(inodes, inode)
			}
		}
	}
	return inodes
}
