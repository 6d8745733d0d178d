package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/folder"
	"github.com/bwaa-net/bwaa/internal/botworld"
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

// idleCPU lets a process settle for 10 s, and returns its share of a core over the next 20 s.
func (b *bench) idleCPU(pid int) (percent float64) {
	time.Sleep(10 * time.Second)
	start, before := time.Now(), cpuOf(pid)
	time.Sleep(20 * time.Second)
	check(b.ctx.Err())
	return 100 * float64(cpuOf(pid)-before) / float64(time.Since(start))
}

func goroutinesOf(n *botworld.Node) float64 {
	resp, err := client.Get("http://" + string(n.Addr) + "/metrics")
	check(err)
	defer resp.Body.Close()
	_, rest, _ := strings.Cut(string(must(io.ReadAll(resp.Body))), "\ngo_goroutines ")
	return must(strconv.ParseFloat(strings.Fields(rest)[0], 64))
}

// The resources that must stay flat.
var resources = []struct {
	name, unit string
	slack      float64 // for what comes and goes with the trial at hand, or grows in steps
	of         func(*bench, *botworld.Node) float64
}{
	{"memory (RSS)", "MiB", 0, func(_ *bench, n *botworld.Node) float64 { return memoryOf(n.Pid(), "VmRSS") }},
	{"goroutines", "", 5, func(_ *bench, n *botworld.Node) float64 { return goroutinesOf(n) }},
	{"open files", "", 5, func(_ *bench, n *botworld.Node) float64 {
		return float64(len(must(os.ReadDir(fmt.Sprintf("/proc/%d/fd", n.Pid())))))
	}},
	{
		"data folder", "MiB", 2,
		func(b *bench, n *botworld.Node) float64 { return float64(folder.Size(b.ctx, n.DataDir)) / (1 << 20) },
	},
}

// A watched node has a series of readings for each resource.
type watched struct {
	*botworld.Node
	series [][]float64
}

func (n *watched) look(b *bench) {
	if n.series == nil {
		n.series = make([][]float64, len(resources))
	}
	for i, r := range resources {
		n.series[i] = append(n.series[i], r.of(b, n.Node))
	}
}

// show compares the medians of the two halves of each series.
func (n *watched) show(b *bench, name string) {
	for i, r := range resources {
		half := len(n.series[i]) / 2
		before, after := middle(n.series[i][:half]), middle(n.series[i][half:])
		goal := strings.TrimSuffix(fmt.Sprint("1.1 times that + ", r.slack), " + 0")
		b.show(figure{
			name + ": " + r.name + ", in the last quarter", r.unit, after, before,
			"in the third", goal, 1.1*before + r.slack,
		})
	}
}
