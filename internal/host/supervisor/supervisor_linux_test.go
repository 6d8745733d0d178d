package supervisor

import (
	"bufio"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestMain(m *testing.M) {
	RunHelper()
	os.Exit(m.Run())
}

// start runs a command, and returns once it has printed a line, and that line.
func start(t *testing.T, command string, grace time.Duration) (*Group, *Process, string) {
	t.Helper()
	dir := t.TempDir()
	g := testenv.Must(OpenGroup(t.Context(), filepath.Join(dir, "lock"), 0))
	r, w := io.Pipe()
	p := testenv.Must(g.Start(Spec{
		Command: command, Args: []string{"$(an argument)"}, Dir: dir,
		Env: []string{"PATH=" + os.Getenv("PATH")}, Grace: grace, Output: w,
	}))
	line, _ := bufio.NewReader(r).ReadString('\n')
	go func() { _, _ = io.Copy(io.Discard, r) }()
	t.Cleanup(func() {
		p.Stop()
		testenv.OK(t, g.Close())
	})
	return g, p, strings.TrimSpace(line)
}

func TestTheWholeTreeEnds(t *testing.T) {
	const escape = `(setsid env -i /bin/sh -c 'trap "" TERM; echo $$; exec /bin/sleep 1000' &); `
	for name, end := range map[string]func(*Process){
		"on Stop": (*Process).Stop,
		"with its leader": func(p *Process) {
			signalAll(descendants(p.keeper.Process.Pid, 0)[:1], syscall.SIGKILL)
			<-p.Done()
		},
	} {
		_, p, line := start(t, escape+"exec sleep 1000", 50*time.Millisecond)
		if p.Usage().Memory == 0 {
			t.Errorf("%s: it uses no memory", name)
		}
		end(p)
		if err := syscall.Kill(testenv.Must(strconv.Atoi(line)), 0); !errors.Is(err, syscall.ESRCH) {
			t.Errorf("%s: a child that called setsid, cleared its environment and ignores TERM is still there", name)
		}
	}
}

func TestTermComesFirst(t *testing.T) {
	_, p, dir := start(t, `trap 'touch saved; exit' TERM; pwd; while sleep 0.01; do :; done; sleep 1000`, time.Hour)
	p.Stop()
	if _, err := os.Stat(filepath.Join(dir, "saved")); err != nil {
		t.Error(err)
	}
}

func TestAKilledKeeperLeavesNothing(t *testing.T) {
	g, p, _ := start(t, "setsid sleep 1000 & echo up; wait", 0)
	testenv.OK(t, p.keeper.Process.Kill())
	if <-p.Done(); p.Err() == nil || len(tagged([]string{g.tag})) > 0 {
		t.Errorf("it ended with %v, and left %v", p.Err(), tagged([]string{g.tag}))
	}
}

func TestACommandThatWasCutShortDidNotSucceed(t *testing.T) {
	_, p, _ := start(t, "trap 'exit 0' TERM; echo up; sleep 1000 & wait", time.Second)
	testenv.OK(t, p.keeper.Process.Signal(syscall.SIGTERM))
	if <-p.Done(); p.Err() == nil {
		t.Error("it ended without an error")
	}
}

func TestHowACommandEnds(t *testing.T) {
	g, _, line := start(t, `echo "$1" $(cat /proc/self/oom_score_adj) $(ls /proc/self/fd)`, 0)
	if line != "$(an argument) 1000 0 1 2 3" { // 3 is ls's own
		t.Errorf("its argument, OOM score and open files are %q", line)
	}
	for want, spec := range map[string]Spec{
		"exited with status 3":           {Command: "exit 3", Dir: "/"},
		"was ended by a signal (killed)": {Command: "kill -9 $$", Dir: "/"},
		"could not be started":           {Command: "true", Dir: "/no/such"},
	} {
		if err := g.Run(t.Context(), spec); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// A writerFunc cannot be compared with another, as no type that holds a function can.
type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestStdoutAndStderrShareOnePipe(t *testing.T) {
	g, _, _ := start(t, "echo up", 0)
	var out strings.Builder
	spec := Spec{Command: "readlink /proc/$$/fd/1 /proc/$$/fd/2", Dir: "/", Output: writerFunc(out.Write)}
	testenv.OK(t, g.Run(t.Context(), spec))
	if pipes := strings.Fields(out.String()); len(pipes) != 2 || pipes[0] != pipes[1] {
		t.Errorf("they are %q, so lines come out of order, and two goroutines write at once", pipes)
	}
}
