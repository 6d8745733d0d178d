package supervisor

import (
	"bufio"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// stoppingBot has a child, and notes whether that outlived the signal.
const stoppingBot = `
const child = require("child_process").spawn("sleep", ["60"]);
for (const sig of ["SIGTERM", "SIGINT", "SIGUSR2"]) process.on(sig, () => setTimeout(() => {
	require("fs").writeFileSync("result", sig + " " + (child.signalCode || "alive"));
	process.exit();
}, 300));
console.log("up");
`

func TestStopModes(t *testing.T) {
	testenv.Slow(t, "it starts Node.js")
	testenv.Program(t, "npm")
	for _, c := range []struct {
		command string
		sig     syscall.Signal
		main    bool
		want    string
	}{
		{"node bot.js", 0, false, "SIGTERM SIGTERM"},
		{"node bot.js", syscall.SIGUSR2, false, "SIGUSR2 SIGUSR2"},
		{"exec node bot.js", 0, true, "SIGTERM alive"},
		{"cd . && node bot.js; true", syscall.SIGINT, true, "SIGINT alive"},
		{"sleep 60 & node bot.js | cat", syscall.SIGUSR2, true, "SIGUSR2 alive"},
		{"bash -c 'node bot.js; true'", 0, true, "SIGTERM alive"},
		{"npm start --silent --no-update-notifier", 0, true, "SIGTERM alive"},
		{"trap 'kill -USR2 $!; wait' TERM; node bot.js & wait", 0, true, "SIGUSR2 alive"},
	} {
		t.Run(c.command, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			for name, text := range map[string]string{
				"bot.js": stoppingBot, "package.json": `{"scripts": {"start": "node bot.js"}}`,
			} {
				testenv.OK(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
			}
			g := testenv.Must(OpenGroup(t.Context(), filepath.Join(dir, "lock"), 0))
			defer g.Close()
			r, w := io.Pipe()
			p := testenv.Must(g.Start(Spec{
				Command: c.command, Dir: dir, Env: []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir},
				Grace: time.Hour, StopSignal: c.sig, StopMain: c.main, Output: w,
			}))
			line, _ := bufio.NewReader(r).ReadString('\n')
			go func() { _, _ = io.Copy(io.Discard, r) }()
			p.Stop() // which closes the keeper's pipe, as the node's death does
			if got, _ := os.ReadFile(filepath.Join(dir, "result")); string(got) != c.want {
				t.Errorf("it printed %q and noted %q, want %q", strings.TrimSpace(line), got, c.want)
			}
		})
	}
}

func TestAMainProcessThatStaysIsKilled(t *testing.T) {
	g := testenv.Must(OpenGroup(t.Context(), filepath.Join(t.TempDir(), "lock"), 0))
	defer g.Close()
	r, w := io.Pipe()
	p := testenv.Must(g.Start(Spec{
		Command: "trap '' TERM; /bin/sleep 60 & echo up; exec /bin/sleep 60", Dir: "/",
		Grace: 50 * time.Millisecond, StopMain: true, Output: w,
	}))
	testenv.Must(bufio.NewReader(r).ReadString('\n'))
	if p.Stop(); len(tagged([]string{g.tag})) > 0 || p.Age() > time.Minute {
		t.Errorf("after %v it has left %v", p.Age(), tagged([]string{g.tag}))
	}
}
