package supervisor

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/internal/base/proc"
)

var (
	shells = []string{"sh", "dash", "bash", "ash", "ksh", "zsh"}
	// starters run a program and wait for it. They pass no signal on, or only to a shell that dies of it.
	starters = lazy.Regexp(`^(\S*node )?(\S*/)?((npm|npx|pnpm|yarn)(-cli)?(\.c?js)?|go run)( |$)`)
	caught   = lazy.Regexp(`(?m)^SigCgt:\s*(\w+)`)
)

// mainProcesses returns the program that a command is there to run, looking through the shells and starters
// in front of it. There are several only if a shell has put them all in the background.
func mainProcesses(pid int, sig syscall.Signal) []int {
	var children []int
	for _, stat := range proc.Family(pid) {
		if stat.Parent == pid && !stat.Zombie {
			children = append(children, stat.PID)
		}
	}
	// A shell gives its own input neither to a job in the background nor to the later parts of a pipeline.
	foreground := slices.DeleteFunc(slices.Clone(children), func(child int) bool { return input(child) != input(pid) })
	if len(children) == 0 || !inFront(pid, sig, len(foreground) > 0) {
		return []int{pid}
	}
	if len(foreground) > 0 {
		children = foreground
	}
	var main []int
	for _, child := range children {
		main = append(main, mainProcesses(child, sig)...)
	}
	return main
}

// inFront reports whether a process only stands in front of the one that the signal is for.
func inFront(pid int, sig syscall.Signal, waiting bool) bool {
	program, _ := os.Readlink(proc.Path(pid, "exe"))
	args, _ := os.ReadFile(proc.Path(pid, "cmdline"))
	first, _, _ := strings.Cut(string(args), "\x00")
	if !slices.Contains(shells, filepath.Base(program)) && !slices.Contains(shells, filepath.Base(first)) {
		return starters().MatchString(strings.ReplaceAll(string(args), "\x00", " "))
	}
	// A script with a trap stops its children itself. But every shell catches INT.
	return !catches(pid, sig) || sig == syscall.SIGINT && waiting && !catches(pid, syscall.SIGTERM)
}

func catches(pid int, sig syscall.Signal) bool {
	status, _ := os.ReadFile(proc.Path(pid, "status"))
	found := caught().FindSubmatch(status)
	if found == nil {
		return false
	}
	mask, _ := strconv.ParseUint(string(found[1]), 16, 64)
	return mask&(1<<(sig-1)) != 0
}

func input(pid int) string { return proc.Target(pid, 0) }

func alive(pid int) bool {
	stat, found := proc.Read(pid)
	return found && (!stat.Zombie || stat.Threads > 1)
}
