package main

import (
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld"
)

// tenfold is by how much each job grows from its usual size, and so by how much its cost may.
const tenfold = 10

// A cost is what a job took of a node.
type cost struct {
	time, cpu time.Duration
	memory    float64 // its peak, in MiB
}

// growth runs every benchmark that holds a job against one of a tenth of its size.
func (b *bench) growth() {
	b.needDisk(stateDisk)
	b.growthOfRepo()
	b.growthOfFiles()
	b.growthOfState()
	b.growthOfPulls()
	b.growthOfOutput()
}

// grow shows the cost of a job of that size, beside that of a tenth of it. Span says what is timed, and is
// empty for a job whose length is given.
func (b *bench) grow(job, span string, size int, measure func(size int) cost) {
	usual, large := measure(size/tenfold), measure(size)
	show := func(what, unit string, value, beside float64) {
		b.show(figure{job + ": " + what, unit, value, beside, "at a tenth", "10 times that", tenfold * beside})
	}
	if span != "" {
		show(span, "s", large.time.Seconds(), usual.time.Seconds())
	}
	show("the node's CPU time", "s", large.cpu.Seconds(), usual.cpu.Seconds())
	show("the node's peak memory", "MiB", large.memory, usual.memory)
}

// costOf measures a job of a running node.
func costOf(n *botworld.Node, job func()) cost {
	start, before := time.Now(), cpuOf(n.Pid())
	job()
	return cost{time.Since(start), cpuOf(n.Pid()) - before, memoryOf(n.Pid(), "VmHWM")}
}

func (b *bench) needDisk(gibibytes uint64) {
	var stat syscall.Statfs_t
	check(syscall.Statfs(os.TempDir(), &stat))
	if free := stat.Bavail * uint64(stat.Bsize) >> 30; free < gibibytes {
		check(fmt.Errorf("this needs %d GiB of disk, and %s has %d; TMPDIR names another folder",
			gibibytes, os.TempDir(), free))
	}
}

// startLong is start for a node that may take minutes.
func (b *bench) startLong(n *botworld.Node) {
	check(n.Start())
	b.awaitLong("the bot is up", func() bool {
		page, err := n.Netinit(b.ctx)
		if n.Pid() == 0 {
			check(err)
		}
		return err == nil && page.Healthy
	})
}
