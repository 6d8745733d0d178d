package e2e

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// A faultyHost is a node with the means to give its host trouble. None of them reaches beyond
// the test's own folder and processes.
type faultyHost struct {
	*network
	n    *node
	pull netcache.PullRef // the change that is under way, if any
	cure func()           // takes the cause away
}

func (h *faultyHost) data(name string) string { return filepath.Join(h.n.DataDir, name) }

func (h *faultyHost) write(path, text string) {
	h.t.Helper()
	testenv.OK(h.t, os.WriteFile(path, []byte(text), 0o644))
}

func (h *faultyHost) remove(paths ...string) {
	h.t.Helper()
	for _, path := range paths {
		h.await(func() error { return os.RemoveAll(path) }) // the node may be writing there
	}
}

func (h *faultyHost) awaitFile(path string) {
	h.t.Helper()
	h.await(func() error {
		_, err := os.Stat(path)
		return err
	})
}

func (h *faultyHost) awaitLog(text string) {
	h.t.Helper()
	h.eventually("the node logs "+text, func() bool { return strings.Contains(h.n.Log(), text) })
}

// tool runs a program, without which the test cannot be done.
func (h *faultyHost) tool(line ...string) {
	h.t.Helper()
	if out, err := exec.Command(line[0], line[1:]...).CombinedOutput(); err != nil {
		testenv.Need(h.t, fmt.Errorf("%v: %w: %s", line, err, out))
	}
}

func (h *faultyHost) restart() {
	h.t.Helper()
	h.n.Stop()
	testenv.OK(h.t, h.n.Start())
}

// starts counts the starts of this host's bot.
func (h *faultyHost) starts() int { return len(h.readMark(fmt.Sprint("starts-", h.n.BotPort))) }

// crashBot has the bot exit, as it may at any time.
func (h *faultyHost) crashBot() { _, _ = askBot(h.n, "/exit") }

// awaitAnswer waits for the bot, without asking its node.
func (h *faultyHost) awaitAnswer() {
	h.t.Helper()
	h.await(func() error {
		_, err := askBot(h.n, "/")
		return err
	})
}

// awaitRead waits until the running bot reads the given text from a file.
func (h *faultyHost) awaitRead(path, want string) {
	h.t.Helper()
	h.await(func() error {
		got, err := askBot(h.n, "/file?path="+url.QueryEscape(path))
		return unless(got == want, "the bot reads %q from %s (%v), want %q", got, path, err, want)
	})
}

// smallDisk puts data_dir on a disk of its own.
func (h *faultyHost) smallDisk() {
	testenv.OK(h.t, os.Mkdir(h.n.DataDir, 0o700))
	h.tool("mount", "-t", "tmpfs", "-o", "size=160m,nr_inodes=2000,mode=0700", "tmpfs", h.n.DataDir)
	h.t.Cleanup(func() {
		h.n.Stop()
		h.tool("umount", "--lazy", h.n.DataDir)
	})
}

// fillDisk takes every block that is left.
func (h *faultyHost) fillDisk() {
	f := testenv.Must(os.Create(h.data("filler")))
	defer f.Close()
	var err error
	for block := make([]byte, 1<<20); err == nil; {
		_, err = f.Write(block)
	}
	h.filled(err)
}

// fillInodes takes every inode that is left.
func (h *faultyHost) fillInodes() {
	err := os.Mkdir(h.data("filler"), 0o700)
	for i := 0; err == nil; i++ {
		err = os.WriteFile(h.data(fmt.Sprint("filler/", i)), nil, 0o600)
	}
	h.filled(err)
}

func (h *faultyHost) filled(err error) {
	if !errors.Is(err, syscall.ENOSPC) {
		h.t.Fatalf("filling the disk: %v", err)
	}
	h.cure = func() { h.remove(h.data("filler")) }
}

// ownMemory has the node read the host's memory from a file of the test's.
func (h *faultyHost) ownMemory() {
	h.setMemory(3 << 20)
	const script = `mount --bind "$0" /proc/meminfo && exec "$@"`
	h.n.Prefix = []string{"unshare", "--mount", "sh", "-c", script, filepath.Join(h.n.Dir, "meminfo")}
	h.tool(append(h.n.Prefix, "true")...)
}

func (h *faultyHost) setMemory(availableKiB int) {
	// In place and at a fixed length, so that the node never reads half of it.
	f := testenv.Must(os.OpenFile(filepath.Join(h.n.Dir, "meminfo"), os.O_WRONLY|os.O_CREATE, 0o644))
	_, err := fmt.Fprintf(f, "MemTotal: %d kB\nMemAvailable: %10d kB\n", 4<<20, availableKiB)
	testenv.OK(h.t, errors.Join(err, f.Close()))
}

// asNobody has the node run without root's rights, as the package does.
func (h *faultyHost) asNobody() {
	if os.Geteuid() != 0 {
		return
	}
	h.write(filepath.Join(h.n.Dir, ".gitconfig"), "[safe]\n\tdirectory = *\n")
	h.tool("chmod", "-R", "a+rX", h.Origin.Dir, filepath.Dir(bwaa))
	h.tool("chmod", "a+rx", h.Dir, filepath.Dir(h.Origin.Dir))
	h.tool("chmod", "a+rwx", h.marks)
	h.tool("chown", "-R", "65534:65534", h.n.Dir)
	h.n.Env = append(h.n.Env, "HOME="+h.n.Dir)
	h.n.Prefix = []string{"setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"}
}

// limit lowers one of the limits of the node's own process, by prlimit's name for it.
func (h *faultyHost) limit(name string, to int) {
	prlimit := func(args ...string) []string {
		return slices.Concat(h.n.Prefix, []string{"prlimit", "--pid", fmt.Sprint(h.n.Pid())}, args)
	}
	ask := prlimit("--"+name, "--output=SOFT", "--noheadings")
	old, err := exec.Command(ask[0], ask[1:]...).Output()
	testenv.Need(h.t, err)
	h.tool(prlimit(fmt.Sprintf("--%s=%d:", name, to))...)
	h.cure = func() { h.tool(prlimit(fmt.Sprintf("--%s=%s:", name, strings.TrimSpace(string(old))))...) }
}

// blockedStdout sends the node's stdout into a pipe that is full, and returns the pipe.
func (h *faultyHost) blockedStdout() *os.File {
	path := filepath.Join(h.n.Dir, "stdout")
	testenv.OK(h.t, syscall.Mkfifo(path, 0o600))
	fd := testenv.Must(syscall.Open(path, syscall.O_RDWR|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0))
	var err error
	for block := make([]byte, 4096); err == nil; {
		_, err = syscall.Write(fd, block)
	}
	pipe := os.NewFile(uintptr(fd), path)
	h.t.Cleanup(func() { _ = pipe.Close() })
	h.n.Prefix = []string{"sh", "-c", `exec "$@" >"$0"`, path}
	return pipe
}
