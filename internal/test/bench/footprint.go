package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/procfs"

	"github.com/bwaa-net/bwaa/internal/botworld"
)

// footprint measures what bwaa costs a host on which nothing happens. It builds the binary as a user does.
func (b *bench) footprint() {
	installed := filepath.Join(b.dir, "installed")
	b.install(installed, "", "github.com/bwaa-net/bwaa/cmd/bwaa")
	bwaa := filepath.Join(installed, "bwaa")
	b.startUp(bwaa)

	agents, stop := b.serf(2) // which leaves room for one more, so this is a lone agent
	defer stop()
	w := must(botworld.New(bwaa))
	defer func() { check(w.Close()) }()
	must(w.Origin.Push("The bot", botworld.Files{"README": "bot\n"}))
	node := b.start(w, idleBot)
	time.Sleep(30 * time.Second)
	serf := mebibytes(rollup(agents.list[0].cmd.Process.Pid).Pss)
	ownShare, keeperShare := mebibytes(rollup(node.Pid()).Pss), mebibytes(rollup(keeperOf(node)).Pss)
	b.show(figure{
		fmt.Sprintf("An idle lone host (PSS): the node %.1f MiB, and its keeper %.1f MiB", ownShare, keeperShare),
		"MiB", ownShare + keeperShare, serf, "Serf", "twice that", 2 * serf,
	})

	second := b.start(w, idleBot)
	time.Sleep(5 * time.Second)
	keeper := rollup(keeperOf(second))
	b.show(figure{
		what: "A further keeper's private memory", unit: "MiB",
		value: mebibytes(keeper.PrivateClean + keeper.PrivateDirty), goal: "2 MiB", limit: 2,
	})
}

// install runs go install in a folder, with none of the caller's flags.
func (b *bench) install(into, from, pkg string) {
	cmd := exec.CommandContext(b.ctx, "go", "install", pkg)
	cmd.Dir, cmd.Env = from, append(os.Environ(), "GOBIN="+into, "GOFLAGS=", "CGO_ENABLED=")
	execute(cmd)
}

// startUp compares the time of a command that does next to nothing with that of an empty program.
func (b *bench) startUp(bwaa string) {
	source := filepath.Join(b.dir, "empty")
	check(os.Mkdir(source, 0o700))
	check(os.WriteFile(source+"/go.mod", []byte("module empty\n"), 0o600))
	check(os.WriteFile(source+"/main.go", []byte("package main\n\nfunc main() {}\n"), 0o600))
	b.install(source, source, ".")
	var ours, empty []float64
	run := func(args ...string) float64 {
		start := time.Now()
		check(exec.CommandContext(b.ctx, args[0], args[1:]...).Run())
		return float64(time.Since(start).Microseconds()) / 1000
	}
	for range 201 {
		ours, empty = append(ours, run(bwaa, "version")), append(empty, run(source+"/empty"))
	}
	b.show(figure{
		"`bwaa version`", "ms", middle(ours), middle(empty), "an empty Go program", "twice that", 2 * middle(empty),
	})
}

func middle(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func mebibytes(bytes uint64) float64 { return float64(bytes) / (1 << 20) }

func rollup(pid int) procfs.ProcSMapsRollup { return must(must(procfs.NewProc(pid)).ProcSMapsRollup()) }

// keeperOf returns the keeper of an idle node's bot. It fails if the node has any other child, which the
// figures would leave out.
func keeperOf(n *botworld.Node) int {
	var children []string
	for _, path := range must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", n.Pid()))) {
		children = append(children, strings.Fields(string(must(os.ReadFile(path))))...)
	}
	if len(children) != 1 {
		check(fmt.Errorf("an idle node has the children %v", children))
	}
	return must(strconv.Atoi(children[0]))
}
