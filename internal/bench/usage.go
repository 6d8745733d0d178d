package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// memoryOf returns a line of a process's status, in MiB.
func memoryOf(pid int, field string) float64 {
	_, rest, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)))), field+":")
	return must(strconv.ParseFloat(strings.Fields(rest)[0], 64)) / 1024
}

// cpuOf returns how long a process's threads have run, by the scheduler's own count.
func cpuOf(pid int) (total time.Duration) {
	for _, path := range must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))) {
		total += time.Duration(must(strconv.ParseInt(strings.Fields(string(must(os.ReadFile(path))))[0], 10, 64)))
	}
	return total
}

// idle lets a process settle for 10 s, and returns its memory and its CPU over the next 20 s.
func (b *bench) idle(pid int) (mebibytes, percent float64) {
	time.Sleep(10 * time.Second)
	start, before := time.Now(), cpuOf(pid)
	time.Sleep(20 * time.Second)
	check(b.ctx.Err())
	return memoryOf(pid, "VmRSS"), 100 * float64(cpuOf(pid)-before) / float64(time.Since(start))
}
