package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld"
)

// The disk that each benchmark needs, in GiB.
const repoDisk, filesDisk, stateDisk = 8, 5, 22

const trialSpan = "a trial in shadow and its clean-up, without the build and the soak"

// loneHost adds a node that tries pull requests by itself, with no limit that a large job would pass.
func (b *bench) loneHost(w *botworld.World, layer string) *botworld.Node {
	n := must(w.AddNode(botworld.NodeSpec{Layers: []string{
		fmt.Sprintf(shadowConfig, b.self), "trial: {max_disk: 100GiB, timeout: 10m}", layer,
	}}))
	w.Deliver(n)
	return n
}

// trialCost lasts until the trial's copies are gone, since the host takes no other job before that.
func (b *bench) trialCost(w *botworld.World, n *botworld.Node) cost {
	b.visit(n)
	syscall.Sync() // what was written to set this up is no part of it
	c := costOf(n, func() {
		b.passInShadow(w, n)
		b.awaitLong("the trial's folders are gone", func() bool {
			return len(must(os.ReadDir(n.DataDir+"/releases")))+len(must(os.ReadDir(n.DataDir+"/work"))) == 2
		})
	})
	c.time -= shadowSoak
	return c
}

func (b *bench) growthOfRepo() {
	b.needDisk(repoDisk)
	b.grow("A 2 GiB repository", "the first start, and "+trialSpan, 2050, func(mebibytes int) cost {
		w, end := b.world(botworld.Files{"README": "bot\n"})
		defer end()
		b.fillRepo(w.Origin, mebibytes)
		n := b.loneHost(w, "")
		syscall.Sync()
		start := time.Now()
		b.startLong(n)
		first, firstCPU := time.Since(start), cpuOf(n.Pid())
		c := b.trialCost(w, n)
		return cost{first + c.time, firstCPU + c.cpu, c.memory}
	})
}

// fillRepo makes ten commits, each of which replaces every file with 100 KiB that cannot be compressed.
func (b *bench) fillRepo(origin *botworld.Origin, mebibytes int) {
	b.fastImport(origin, func(script io.Writer) {
		noise, content := rand.NewChaCha8([32]byte{}), make([]byte, (1<<20)/10)
		for commit := range 10 {
			fmt.Fprint(script, "commit refs/heads/main\n", commitHeader)
			if commit == 0 {
				fmt.Fprintln(script, "from refs/heads/main^0")
			}
			for file := range mebibytes {
				must(noise.Read(content))
				fmt.Fprintf(script, "M 100644 inline assets/%d/%d\n", file/100, file)
				fmt.Fprintf(script, "data %d\n%s\n", len(content), content)
			}
		}
	})
}

const commitHeader = "committer bench <bench@bwaa.invalid> 1700000000 +0000\ndata 8\nA change\n"

// fastImport makes many commits with one run of git.
func (b *bench) fastImport(origin *botworld.Origin, write func(script io.Writer)) {
	git := exec.CommandContext(b.ctx, "git", "-c", "core.compression=0", "fast-import", "--quiet", "--depth=0")
	git.Dir, git.Stderr = origin.Dir, os.Stderr
	stdin := must(git.StdinPipe())
	check(git.Start())
	script := bufio.NewWriter(stdin)
	write(script)
	_, _ = script.Flush(), stdin.Close() // git says what went wrong
	check(git.Wait())
}

func (b *bench) growthOfFiles() {
	b.needDisk(filesDisk)
	b.grow("A release with 200,000 files", trialSpan, 200_000, func(files int) cost {
		w, end := b.world(botworld.Files{"README": "bot\n"})
		defer end()
		n := b.loneHost(w, fmt.Sprintf(`bot:
  build: exec %s be-the-build
  env: {FILES: "%d", MARKS: %s}
  writable: [%[3]s]
`, b.self, files, b.dir))
		b.startLong(n)
		c := b.trialCost(w, n)
		c.time -= must(time.ParseDuration(string(must(os.ReadFile(b.dir + "/build-took")))))
		return c
	})
}

// beTheBuild does as npm does: it fills node_modules with packages of 20 small files, and keeps a file for
// each in a cache in the home folder.
func beTheBuild() {
	start, content := time.Now(), []byte(strings.Repeat("module.exports = {}\n", 100))
	write := func(path ...string) {
		check(os.MkdirAll(filepath.Join(path[:len(path)-1]...), 0o700))
		check(os.WriteFile(filepath.Join(path...), content, 0o600))
	}
	for file := range must(strconv.Atoi(os.Getenv("FILES"))) {
		name := fmt.Sprint("package-", file/20)
		within := []string{"", "lib", "lib/internal", "dist/esm/utils"}[file%4]
		write("node_modules", name, within, fmt.Sprint(file, ".js"))
		if cache := filepath.Join(os.Getenv("HOME"), ".npm"); file%20 == 0 {
			if _, err := os.Stat(filepath.Join(cache, name)); err != nil {
				write(cache, name)
			}
		}
	}
	check(os.WriteFile(os.Getenv("MARKS")+"/build-took", []byte(time.Since(start).String()), 0o600))
}

// growthOfState has a live bot that keeps writing, so that the first copy of its state is stale by the time
// that the shadows start.
func (b *bench) growthOfState() {
	b.needDisk(stateDisk)
	b.grow("A 5 GiB state", trialSpan, 5120, func(mebibytes int) cost {
		w, end := b.world(botworld.Files{"README": "bot\n"})
		defer end()
		n := b.loneHost(w, fmt.Sprintf(`bot:
  run: while sleep 0.1; do echo >>"$BWAA_STATE_DIR/journal"; done & exec %s be-the-backend
`, b.self))
		b.startLong(n)
		uploads := mebibytes / 5
		fillFile(n.DataDir+"/state/database", mebibytes-uploads)
		for upload := range uploads {
			fillFile(fmt.Sprint(n.DataDir, "/state/upload-", upload), 1)
		}
		return b.trialCost(w, n)
	})
}

var mebibyte = sync.OnceValue(func() []byte { return bytes.Repeat([]byte("data"), 1<<18) })

func fillFile(path string, mebibytes int) {
	f := must(os.Create(path))
	defer f.Close()
	for range mebibytes {
		must(f.Write(mebibyte()))
	}
}
