package e2e

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestScripts(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", filepath.Dir(bwaa)+":"+env.Getenv("PATH"))
			env.Setenv("HOME", env.WorkDir+"/home")
			env.Setenv("GORACE", os.Getenv("GORACE"))
			for _, who := range []string{"AUTHOR", "COMMITTER"} {
				env.Setenv("GIT_"+who+"_NAME", "test")
				env.Setenv("GIT_"+who+"_EMAIL", "test@bwaa.invalid")
			}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// exits N PROGRAM ARGS runs a program, which must exit with status N.
			"exits": func(ts *testscript.TestScript, _ bool, args []string) {
				script := `want=$1; shift; "$@"; got=$?; ` +
					`[ $got = $want ] || { echo "exit status $got, want $want"; exit 1; }`
				ts.Check(ts.Exec("sh", append([]string{"-c", script, "sh"}, args...)...))
			},
		},
	})
}

func TestBotworldStories(t *testing.T) {
	t.Parallel()
	for story, wants := range map[string][]string{
		"trials": {
			"passed", "degraded", "failed", "conflict", "after its start", "was rolled back",
			"GET /greetings/:id", "requests failed; the baseline, 0 of", "no user met it",
		},
		"rollout": {
			"Every bot is on the merged commit", "upgrade.operational lists web", "reached one tester", "crashed twice",
		},
		"vote": {"waiting", "/bwaa try", "merged by vote", "Mastodon"},
	} {
		t.Run(story, func(t *testing.T) {
			t.Parallel()
			out, err := exec.Command(bwaa, "botworld", "--once", "--story", story).CombinedOutput()
			if err != nil {
				t.Fatalf("%v:\n%s", err, out)
			}
			contains(t, string(out), wants...)
		})
	}
}

func TestBotworldLeavesNothingAfterCtrlC(t *testing.T) {
	t.Parallel()
	temp := t.TempDir()
	cmd := exec.Command(bwaa, "botworld", "--bots", "2")
	cmd.Env = append(os.Environ(), "TMPDIR="+temp)
	lines := bufio.NewScanner(testenv.Must(cmd.StdoutPipe()))
	testenv.OK(t, cmd.Start())
	var out string
	for !strings.Contains(out, "Ctrl-C") && lines.Scan() {
		out += lines.Text() + "\n"
	}
	urls := regexp.MustCompile(`http://\S+`).FindAllString(out, -1)
	for _, url := range urls {
		if page, err := fetch(url); err != nil ||
			strings.Contains(page, `"error":`) || strings.Contains(page, "Not Found") {
			t.Errorf("%s gives %q, %v", url, page, err)
		}
	}
	testenv.OK(t, cmd.Process.Signal(os.Interrupt))
	if err := cmd.Wait(); err != nil || len(urls) < 4 {
		t.Fatalf("%v:\n%s", err, out)
	}
	if left := testenv.Must(os.ReadDir(temp)); len(left) > 0 {
		t.Errorf("it left %v", left)
	}
	environs, _ := filepath.Glob("/proc/[0-9]*/environ")
	for _, path := range environs {
		if env, _ := os.ReadFile(path); strings.Contains(string(env), temp) {
			t.Errorf("it left the process %s", filepath.Dir(path))
		}
	}
}
