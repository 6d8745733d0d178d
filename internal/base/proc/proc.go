// Package proc reads what Linux's /proc says of processes. Elsewhere it finds none.
//
// The usual library for that compiles its expressions at every start of the program, and so in every keeper.
package proc

import (
	"bytes"
	"os"
	"strconv"
	"strings"
	"time"
)

// A Stat is the state of one process.
type Stat struct {
	PID, Parent int
	Zombie      bool
	Threads     int
	CPU         time.Duration
	ChildCPU    time.Duration // of the children that have ended, and that it has waited for
	Virtual     uint64        // bytes
	Resident    uint64        // bytes
}

// Path returns the name of one of a process's files.
func Path(pid int, name string) string { return "/proc/" + strconv.Itoa(pid) + "/" + name }

// All lists the host's processes.
func All() []int { return numbersIn("/proc") }

// Files lists the descriptors that a process has open.
func Files(pid int) []int { return numbersIn(Path(pid, "fd")) }

func numbersIn(dir string) (numbers []int) {
	entries, _ := os.ReadDir(dir) // the process may have ended
	for _, entry := range entries {
		if n, err := strconv.Atoi(entry.Name()); err == nil {
			numbers = append(numbers, n)
		}
	}
	return numbers
}

// Target returns what a process's descriptor refers to, such as a path or "socket:[7]".
func Target(pid, fd int) string {
	target, _ := os.Readlink(Path(pid, "fd/"+strconv.Itoa(fd)))
	return target
}

// Environ returns the environment with which a process was started.
func Environ(pid int) []string {
	text, _ := os.ReadFile(Path(pid, "environ"))
	return strings.Split(string(text), "\x00")
}

// The fields of /proc/PID/stat, numbered as in proc(5).
const (
	state, parent                                = 3, 4
	userTime, systemTime, childUser, childSystem = 14, 15, 16, 17
	threads, virtual, resident                   = 20, 23, 24
)

const tick = 10 * time.Millisecond // USER_HZ

// Read returns the state of a process, unless it is gone.
func Read(pid int) (_ Stat, found bool) {
	text, _ := os.ReadFile(Path(pid, "stat"))
	// The name comes before the state, and a process can put anything in it.
	fields := strings.Fields(string(text[bytes.LastIndexByte(text, ')')+1:]))
	if len(fields) <= resident-state {
		return Stat{}, false
	}
	number := func(field int) int64 {
		n, _ := strconv.ParseInt(fields[field-state], 10, 64)
		return n
	}
	return Stat{
		PID: pid, Parent: int(number(parent)), Zombie: fields[0] == "Z", Threads: int(number(threads)),
		CPU:      time.Duration(number(userTime)+number(systemTime)) * tick,
		ChildCPU: time.Duration(number(childUser)+number(childSystem)) * tick,
		Virtual:  uint64(number(virtual)), Resident: uint64(number(resident)) * uint64(os.Getpagesize()),
	}, true
}

// Family returns the state of root and then of all its descendants.
func Family(root int) (family []Stat) {
	children := map[int][]Stat{}
	for _, pid := range All() {
		switch stat, found := Read(pid); {
		case !found:
		case pid == root:
			family = append(family, stat)
		default:
			children[stat.Parent] = append(children[stat.Parent], stat)
		}
	}
	for i := 0; i < len(family); i++ {
		family = append(family, children[family[i].PID]...)
	}
	return family
}
