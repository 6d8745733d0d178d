package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// hearAsSystemd gives a node a socket for its notices, and returns how often it has sent each.
func (w *network) hearAsSystemd(n *node) (heard func(line string) int) {
	path := filepath.Join(n.Dir, "notify")
	socket := testenv.Must(net.ListenUnixgram("unixgram", &net.UnixAddr{Name: path}))
	w.t.Cleanup(func() { _ = socket.Close() })
	n.Env = append(n.Env, "NOTIFY_SOCKET="+path, "WATCHDOG_USEC=200000")
	var mu sync.Mutex
	counts := map[string]int{}
	go func() {
		text := make([]byte, 4096)
		for size, err := socket.Read(text); err == nil; size, err = socket.Read(text) {
			mu.Lock()
			for line := range strings.FieldsSeq(string(text[:size])) {
				counts[line]++
			}
			mu.Unlock()
		}
	}()
	return func(line string) int {
		mu.Lock()
		defer mu.Unlock()
		return counts[line]
	}
}

func TestTheNodeTellsSystemdHowItStands(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	n := w.add(w.spec(`bot: {build: sleep 600}`))
	testenv.OK(t, n.Configure("log: {level: info}"))
	heard := w.hearAsSystemd(n)
	testenv.OK(t, n.Start())
	w.eventually("it is ready during its first build", func() bool { return heard("READY=1") == 1 })
	w.self(n)

	// Reading a pipe that nobody writes hangs as a disk can.
	files := testenv.Must(filepath.Glob(filepath.Join(n.Dir, "config-*.yaml")))
	file := slices.Max(files)
	testenv.OK(t, os.Remove(file))
	testenv.OK(t, syscall.Mkfifo(file, 0o600))
	n.Signal(syscall.SIGHUP)
	w.eventually("it is reloading", func() bool { return heard("RELOADING=1") == 1 })
	before := heard("WATCHDOG=1")
	w.eventually("it is alive meanwhile", func() bool { return heard("WATCHDOG=1") > before+8 })
	if heard("READY=1") != 1 {
		t.Fatal("the reload did not wait for the file")
	}
	testenv.OK(t, os.WriteFile(file, []byte("log: {level: loud}"), 0o600))
	w.eventually("it is ready after a reload that failed", func() bool { return heard("READY=1") == 2 })

	n.Stop()
	w.eventually("it said that it stops", func() bool { return heard("STOPPING=1") == 1 })
}

func TestTheBotDoesNotGetSystemdsSocket(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	n := w.add(w.spec(fmt.Sprintf(`bot: {build: "env >%s/next && mv %[1]s/next %[1]s/env"}`, w.marks)))
	w.hearAsSystemd(n)
	w.start(n)
	w.awaitMark("env")
	if env := w.readMark("env"); strings.Contains(env, "NOTIFY_SOCKET") || !strings.Contains(env, "BWAA_HEAD") {
		t.Error(env)
	}
}
