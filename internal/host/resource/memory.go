package resource

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Memory returns how much memory the node and its bot may have, and how much of that is
// available. Both are 0 where the system does not tell.
func Memory() (total, available uint64) {
	total, available = 1024*field("/proc/meminfo", "MemTotal:"), 1024*field("/proc/meminfo", "MemAvailable:")
	// In a container, or under systemd's MemoryMax, the cgroup's limit comes first.
	own, _ := os.ReadFile("/proc/self/cgroup")
	_, path, _ := strings.Cut(string(own), "0::")
	dir := filepath.Join("/sys/fs/cgroup", strings.TrimSpace(path))
	if limit := field(filepath.Join(dir, "memory.max"), ""); limit > 0 && limit < total {
		used := field(filepath.Join(dir, "memory.stat"), "anon ")
		return limit, min(available, limit-min(limit, used))
	}
	return total, available
}

// field returns the number after a label at the start of a line, or 0.
func field(file, label string) uint64 {
	text, _ := os.ReadFile(file)
	for line := range strings.Lines(string(text)) {
		if rest, found := strings.CutPrefix(line, label); found {
			n, _ := strconv.ParseUint(strings.TrimSuffix(strings.TrimSpace(rest), " kB"), 10, 64)
			return n
		}
	}
	return 0
}
