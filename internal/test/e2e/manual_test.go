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
	"github.com/bwaa-net/bwaa/netcache"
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

func TestTheManualsOwnSteps(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "python3")
	w := newWorld(t, files{"bot.py": "import time\nprint('hello')\nopen('ready', 'w')\ntime.sleep(1000)\n"})
	first, second := w.shell("first"), w.shell("second")
	manual := string(testenv.Must(os.ReadFile(testenv.Root(t) + "/docs/install.md")))
	_, manual, _ = strings.Cut(manual, "## The first host")
	manual, _, _ = strings.Cut(manual, "## As a service")
	steps := regexp.MustCompile(`(?m)^bwaa [^#\n]*`).FindAllString(manual, -1)
	if len(steps) != 9 {
		t.Fatalf("the manual's steps are %q", steps)
	}
	host, invite := first, ""
	var crashing netcache.PullRef
	for _, step := range steps {
		step = strings.NewReplacer("192.0.2.1:3000", fmt.Sprint("127.0.0.1:", testenv.Must(w.FreePort())), "bwaa1_...",
			invite, "logs 7", fmt.Sprint("logs ", crashing.PR)).Replace(step)
		switch verb := strings.Fields(step)[1]; verb {
		case "run":
			host.types(`printf 'trial: {soak: 200ms}\n' >>config.yaml; ` +
				`printf 'github: {poll: 200ms, writes: {gap: 0s}}\n' >../brisk.yaml`)
			// Without a check, a bot that is slow to start could outlast the soak before it crashes.
			host.types(`printf 'bot: {services: {main: {core: {run: test -f ready}}}}\n' >>../brisk.yaml`)
			host.leaves(step+" --overlay ../brisk.yaml", "new-become-")
		case "invite":
			invite, host = strings.TrimSpace(host.types(step)), second
		case "join":
			host.types(step + fmt.Sprint(" --listen 127.0.0.1:", testenv.Must(w.FreePort())))
			contains(t, host.types("cat config.yaml"), "clerk_key: ", "clerk_user: writer", "run: python3 -u bot.py")
		case "status":
			crashing = w.open(files{"bot.py": "raise SystemExit('out of dice')\n"})
			w.awaitStatus(crashing, "failure")
			w.awaitStatus(w.open(good("fine")), "success")
			w.eventually("the status has both verdicts", func() bool {
				return regexp.MustCompile(`(?s)clerk.*dispatcher.*failed.*passed`).MatchString(host.types(step))
			})
		case "logs":
			contains(t, host.types(step), "out of dice")
			contains(t, first.types("! "+step), "was tried on")
			host.leaves("bwaa logs --follow", "hello")
		default:
			host.types(step)
		}
	}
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
