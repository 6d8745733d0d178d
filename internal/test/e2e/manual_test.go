package e2e

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/cli/doctor"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// A shell is a user's terminal on one host, in a clone.
type shell struct {
	*network
	dir string
	env []string
}

func (w *network) shell(name string) *shell {
	home := filepath.Join(w.Dir, name)
	testenv.OK(w.t, os.Mkdir(home, 0o700))
	testenv.OK(w.t, w.Origin.Clone(home+"/bot"))
	// The clone names GitHub as its origin, and git is told where that is today.
	for _, args := range [][]string{
		{"remote", "set-url", "origin", w.GitHubURL + "/acme/bot.git"},
		{"config", "url." + w.Origin.Dir + ".insteadOf", w.GitHubURL + "/acme/bot.git"},
	} {
		testenv.Must(botworld.Git(home+"/bot", "", nil, args...))
	}
	return &shell{
		w, home + "/bot",
		append(os.Environ(), "PATH="+filepath.Dir(bwaa)+":"+os.Getenv("PATH"), "XDG_STATE_HOME="+home,
			"GITHUB_TOKEN="+mockgithub.Token(botworld.Writer)),
	}
}

func (s *shell) command(line string) *exec.Cmd {
	cmd := exec.Command("sh", "-c", line)
	cmd.Dir, cmd.Env = s.dir, s.env
	return cmd
}

func (s *shell) types(line string) string {
	s.t.Helper()
	out, err := s.command(line).CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", line, err, out)
	}
	return string(out)
}

// leaves starts a command that goes on, and returns once it has printed some text.
func (s *shell) leaves(line, text string) {
	s.t.Helper()
	cmd := s.command("exec " + line + " 2>&1")
	lines := bufio.NewScanner(testenv.Must(cmd.StdoutPipe()))
	testenv.OK(s.t, cmd.Start())
	s.t.Cleanup(func() { _, _ = cmd.Process.Signal(syscall.SIGTERM), cmd.Wait() })
	var out string
	for !strings.Contains(out, text) {
		if !lines.Scan() {
			s.t.Fatalf("%s ended:\n%s", line, out)
		}
		out += lines.Text() + "\n"
	}
	go func() {
		for lines.Scan() { // the rest is of no interest
		}
	}()
}

func TestASecondHostTriesABotWithoutADoor(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "python3")
	w := newWorld(t, files{"bot.py": "import time\nprint('hello')\nopen('ready', 'w')\ntime.sleep(1000)\n"})
	first, second := w.shell("first"), w.shell("second")
	listen := func() string { return fmt.Sprint(" --listen 127.0.0.1:", testenv.Must(w.FreePort())) }
	run := func(host *shell) {
		host.types("bwaa check")
		// Without a check, a bot that is slow to start could outlast the soak before it crashes.
		host.types(`printf 'trial: {soak: 200ms}\ngithub: {poll: 200ms, writes: {gap: 0s}}\n` +
			`bot: {services: {main: {core: {run: test -f ready}}}}\n' >../brisk.yaml`)
		host.leaves("bwaa run --overlay ../brisk.yaml", "new-become-")
	}
	first.types("bwaa init" + listen())
	run(first)
	second.types("bwaa join " + strings.TrimSpace(first.types("bwaa invite")) + listen())
	contains(t, second.types("cat config.yaml"), "clerk_key: ", "clerk_user: writer", "run: python3 -u bot.py")
	run(second)

	crashing := w.open(files{"bot.py": "raise SystemExit('out of dice')\n"})
	w.awaitStatus(crashing, "failure")
	fine := w.open(good("fine"))
	w.awaitStatus(fine, "success")
	w.eventually("the status has both verdicts", func() bool {
		return regexp.MustCompile(`(?s)clerk.*dispatcher.*failed.*passed`).MatchString(second.types("bwaa status"))
	})
	logs := fmt.Sprint("bwaa logs ", crashing.PR)
	contains(t, second.types(logs), "out of dice")
	contains(t, first.types("! "+logs), "was tried on")
	second.leaves("bwaa logs --follow", "hello")
	contains(t, second.types(fmt.Sprint("bwaa try --overlay ../brisk.yaml --pr ", fine.PR)), "passed")
	contains(t, second.types("bwaa check; bwaa __complete retry ''"),
		"can be reached from the clerk", fmt.Sprint(crashing.PR, "\tA change"))
	if out := first.types("git status --porcelain; stat -c %a config.secret 2>/dev/null || echo 600; " +
		"! bwaa init 2>/dev/null"); out != "600\n" {
		t.Errorf("the secret should be private, ignored by git, and never overwritten: %q", out)
	}
}

func TestCheckGivesAFixForEachFailure(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 1)
	w.GitHub.AddUser("narrow", mockgithub.Write)
	w.GitHub.Withhold("narrow", "statuses=write")
	w.GitHub.AddUser("reader", mockgithub.Write)
	w.GitHub.Withhold("reader", "contents=write")
	w.eventually("the channels are open", func() bool { return len(w.GitHub.Issues()) == 6 })
	closed := fmt.Sprint("127.0.0.1:", testenv.Must(w.FreePort()))
	for _, c := range []struct{ final, check, want string }{
		{"sloth: 1ms", "", ""},
		{"network: {clerk: ''}", "", ""},
		{"github: {token: '${NO_SUCH_TOKEN}'}", "config", "NO_SUCH_TOKEN"},
		{"bot: {repo: " + w.marks + "}", "git", "not a git repository"},
		{"github: {token: expired-token}", "token", "wrong or has expired"},
		{
			"github: {user: narrow, token: " + mockgithub.Token("narrow") +
				"}\nnetwork: {clerk: '', clerk_user: narrow}", "permissions", "Commit statuses: write",
		},
		{
			"github: {user: reader, token: " + mockgithub.Token("reader") +
				"}\nnetwork: {clerk: '', clerk_user: reader}\nvote: {merge: {period: 1h}}", "permissions",
			"Contents: write",
		},
		{"network: {clerk: " + closed + "}", "clerk", "refused"},
		{"network: {secret: another-long-secret}", "clerk", "another secret"},
		{"network: {clerk_key: an-old-key}", "clerk", "another key"},
		{"advertise: " + closed, "address", "cannot be reached from the clerk"},
		{"listen: " + strings.TrimPrefix(w.SocialURL, "http://"), "address", "in use"},
	} {
		spec := w.spec()
		spec.Final = c.final
		status := cmp.Or(map[string]int{"config": 2}[c.check], min(1, len(c.check)))
		var findings, failures []doctor.Finding
		testenv.OK(t, json.Unmarshal([]byte(w.run(w.add(spec), status, "check", "--json")), &findings))
		for _, f := range findings {
			if f.State == doctor.Fail {
				failures = append(failures, f)
			}
		}
		if len(failures) != min(1, status) ||
			status > 0 &&
				(failures[0].Check != c.check ||
					!strings.Contains(failures[0].Detail, c.want) || failures[0].Fix == "") {
			t.Errorf("with %s: %+v", c.final, failures)
		}
	}
	if len(w.GitHub.Issues()) != 6 || len(w.self(w.clerk()).Snapshot.Bots) != 1 {
		t.Error("a check changed something")
	}
}

func TestTheExamplesPassTheirTrials(t *testing.T) {
	t.Parallel()
	for example, program := range map[string]string{"node": "npm", "python": "python3"} {
		t.Run(example, func(t *testing.T) {
			t.Parallel()
			testenv.Program(t, program)
			w := newWorld(t)
			s := w.shell("user")
			testenv.OK(t, os.CopyFS(s.dir, os.DirFS(filepath.Join(testenv.Root(t), "examples", example))))
			config := strings.ReplaceAll(string(testenv.Must(os.ReadFile(s.dir+"/config.yaml"))),
				"8080", fmt.Sprint(testenv.Must(w.FreePort())))
			testenv.OK(t, os.WriteFile(s.dir+"/config.yaml", []byte(config), 0o600))
			testenv.Must(botworld.Git(s.dir, "", nil, "add", "."))
			testenv.Must(botworld.Git(s.dir, "", nil, "commit", "-qm", "The example"))
			contains(t, s.types("bwaa try HEAD"), "passed", "operational")
		})
	}
}
