package e2e

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// A reader does what a guide says. The words after a block's opening fence tell it what the block is:
//
//	sh PLACE      commands, typed at that place: "desk" for the working copy, or a host such as "host1"
//	python FILE   a file to save in the working copy
//	yaml PLACE    keys to add to that host's config
//	text          lines that the last command prints; "..." stands for lines, or the end of one, left out
//
// A PLACE may be several, with commas. A quotation has lines of the comment on the newest pull request.
type reader struct {
	*network
	// local pairs what the guide writes, such as an address, with what stands for it here.
	local  [][2]string
	places map[string]*place
	pull   netcache.PullRef
	// The last command, and a way to see its output anew.
	last   string
	output func() string
}

// A place is a machine, with the folder and the variables that the reader's commands have left it with.
type place struct {
	shell
	ip   string
	node *exec.Cmd
	// exported are the variables of the first terminal, which the node takes over. The reader goes on in a second.
	exported []string
}

// guidePace spares the tests the waits that are meant for github.com. A host that is only slow is not taken for lost.
const guidePace = `github: {poll: 200ms, writes: {gap: 0s, per_minute: 5000, per_hour: 50000}}
network: {fail_after: 6s}
trial: {sloth: 1ms}`

func newReader(t *testing.T) *reader {
	testenv.Program(t, "python3")
	w := &network{World: testenv.Must(botworld.New(bwaa)), t: t}
	t.Cleanup(func() { testenv.OK(t, w.Close()) })
	w.GitHub.SetLimits(mockLimits)
	r := &reader{network: w, places: map[string]*place{}}
	r.standIn("https://github.com/acme/bot.git", w.GitHubURL+"/acme/bot.git")
	r.standIn("GITHUB_TOKEN=...", "GITHUB_TOKEN="+mockgithub.Token(botworld.Owner))
	testenv.OK(t, os.WriteFile(w.Dir+"/gitconfig", fmt.Appendf(nil,
		"[user]\nname = A reader\nemail = reader@bwaa.invalid\n[url %q]\ninsteadOf = %s/acme/bot.git\n",
		w.Origin.Dir, w.GitHubURL), 0o600))
	return r
}

func (r *reader) standIn(written, actual string) {
	r.local = slices.Insert(r.local, 0, [2]string{written, actual}) // the newest counts
}

// addHost gives a host loopback ports in place of the two that the guide uses at its IP.
func (r *reader) addHost(name, ip string) {
	for _, port := range []string{":3000", ":8080"} {
		r.standIn(ip+port, fmt.Sprint("127.0.0.1:", testenv.Must(r.FreePort())))
	}
	r.at(name).ip = ip
}

func (r *reader) actual(text string) string {
	var pairs []string
	for _, pair := range r.local {
		pairs = append(pairs, pair[0], pair[1])
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

func (r *reader) at(name string) *place {
	if r.places[name] == nil {
		home := filepath.Join(r.Dir, name)
		testenv.OK(r.t, os.Mkdir(home, 0o700))
		env := append(os.Environ(), "PATH="+filepath.Dir(bwaa)+":"+os.Getenv("PATH"), "XDG_STATE_HOME="+home,
			"GIT_CONFIG_GLOBAL="+r.Dir+"/gitconfig", "GIT_CONFIG_NOSYSTEM=1", "no_proxy=127.0.0.1")
		r.places[name] = &place{shell: shell{r.network, home, env}}
	}
	return r.places[name]
}

var guideBlock = regexp.MustCompile("(?m)^```(\\w+) ?(\\S*)\n((?s:.*?))^```$|((?:^>.*\n)+)")

// open returns the numbered steps of a guide, each of which the test must follow.
func (r *reader) open(page string, want int) []string {
	text := string(testenv.Must(os.ReadFile(filepath.Join(testenv.Root(r.t), "docs", page))))
	steps := slices.DeleteFunc(strings.Split(text, "\n## "), func(section string) bool {
		return !regexp.MustCompile(`^\d+\. `).MatchString(section)
	})
	if len(steps) != want {
		r.t.Fatalf("%s has %d steps, and the test follows %d", page, len(steps), want)
	}
	return append([]string{""}, steps...) // so that they count from 1, as in the guide
}

func (r *reader) follow(steps ...string) {
	r.t.Helper()
	for _, m := range guideBlock.FindAllStringSubmatch(strings.Join(steps, "\n"), -1) {
		switch kind, where, text := m[1], m[2], m[3]; {
		case kind == "":
			r.last, r.output = "the comment", r.comment
			r.sees(regexp.MustCompile(`(?m)^> ?`).ReplaceAllString(m[0], ""))
		case kind == "text":
			r.sees(text)
		case kind == "sh" && where != "":
			for name := range strings.SplitSeq(where, ",") {
				for line := range strings.Lines(text) {
					r.enters(r.at(name), strings.TrimSpace(r.actual(line)))
				}
			}
		case kind == "yaml" && where != "":
			for name := range strings.SplitSeq(where, ",") {
				r.at(name).configure(r.actual(text))
			}
		case kind == "python" && where != "":
			testenv.OK(r.t, os.WriteFile(filepath.Join(r.at("desk").dir, where), []byte(text), 0o600))
		default:
			r.t.Fatalf("a reader cannot tell what to do with:\n%s", m[0])
		}
	}
}

// enters types one line. Only what lasts beyond the line, or needs github.com, is not left to the shell.
func (r *reader) enters(p *place, line string) {
	r.t.Helper()
	r.last, r.output = line, func() string { return "" }
	switch verb, rest, _ := strings.Cut(line, " "); {
	case verb == "cd":
		p.dir = filepath.Join(p.dir, rest)
	case verb == "export":
		variables := strings.Fields(p.types("echo " + rest))
		p.env, p.exported = append(p.env, variables...), append(p.exported, variables...)
	case line == "gh pr create --fill":
		branch := strings.TrimSpace(p.types("git branch --show-current"))
		r.pull = testenv.Must(r.OpenPull(botworld.Change{
			Title: strings.TrimSpace(p.types("git log -1 --format=%s")),
			Head:  netcache.Head(testenv.Must(r.Origin.Git("rev-parse", branch))),
		}))
		r.standIn("bwaa logs 7", fmt.Sprint("bwaa logs ", r.pull.PR))
	case line == "git push": // which GitHub would pass on to the branch's pull request
		p.types(line)
		r.pull.Head = netcache.Head(strings.TrimSpace(p.types("git rev-parse HEAD")))
		testenv.OK(r.t, r.Origin.SetRef(fmt.Sprintf("refs/pull/%d/head", r.pull.PR), r.pull.Head))
		r.GitHub.UpdatePull(r.pull.PR, func(pull *mockgithub.Pull) { pull.Head = string(r.pull.Head) })
	case line == "gh pr merge --merge":
		r.merge(r.pull)
	case line == "bwaa run":
		r.output = p.startNode()
	case line == "bwaa status", verb == "curl": // which a reader repeats until it shows what the guide does
		r.output = func() string {
			out, _ := p.command(line).Output()
			return string(out)
		}
	default:
		out := p.types(line)
		r.output = func() string { return out }
		if line == "bwaa invite" {
			r.standIn("bwaa1_...", strings.TrimSpace(out))
		} else if strings.HasPrefix(line, "bwaa init") || strings.HasPrefix(line, "bwaa join") {
			r.settle(p)
		}
	}
}

// settle moves a new host to its loopback ports.
func (r *reader) settle(p *place) {
	p.configure(guidePace + "\nlisten: " + r.actual(p.ip+":3000"))
	if strings.Contains(p.types("cat config.yaml"), "serve:") {
		p.configure("bot: {serve: {listen: '" + r.actual(p.ip+":8080") + "'}}")
	}
}

func (r *reader) comment() (text string) {
	for _, c := range r.GitHub.Issue(r.pull.PR).Comments {
		text += c.Body
	}
	return text
}

// sees waits until the last command shows each of the guide's lines. Ranks and routes come in no fixed order.
func (r *reader) sees(want string) {
	r.t.Helper()
	r.await(func() error {
		got := r.output()
		for _, pair := range r.local {
			got = strings.ReplaceAll(got, pair[1], pair[0])
		}
		for line := range strings.Lines(want) {
			start, cut := strings.CutSuffix(gist(line), "...")
			if start != "" && !slices.ContainsFunc(strings.Split(got, "\n"), func(printed string) bool {
				return gist(printed) == start || cut && strings.HasPrefix(gist(printed)+" ", start)
			}) {
				return fmt.Errorf("the guide shows %q, but %s gives:\n%s", line, r.last, got)
			}
		}
		return nil
	})
}

// varies finds commits, counts and times. It finds a host's address too, so that its digits are not taken for counts.
var varies = regexp.MustCompile(`(192\.0\.2\.\d:\d+)|\b[0-9a-f]{7,40}\b|\b\d([\d.,]*\d)?( ?[mµ]?s)?\b`)

// gist leaves of some output what is the same in every run.
func gist(text string) string {
	return strings.Join(strings.Fields(varies.ReplaceAllStringFunc(text, func(found string) string {
		return cmp.Or(varies.FindStringSubmatch(found)[1], "N")
	})), " ")
}

// configure adds keys to the host's config, as a reader does in an editor.
func (p *place) configure(keys string) {
	file := filepath.Join(p.dir, "config.yaml")
	var config, added map[string]any
	testenv.OK(p.t, yaml.Unmarshal(testenv.Must(os.ReadFile(file)), &config))
	testenv.OK(p.t, yaml.Unmarshal([]byte(keys), &added))
	addKeys(config, added)
	testenv.OK(p.t, os.WriteFile(file, testenv.Must(yaml.Marshal(config)), 0o600))
}

func addKeys(config, added map[string]any) {
	for key, value := range added {
		old, had := config[key].(map[string]any)
		if section, is := value.(map[string]any); had && is {
			addKeys(old, section)
		} else {
			config[key] = value
		}
	}
}

// startNode runs the node as if in a terminal of its own, and returns once it has a role.
func (p *place) startNode() (log func() string) {
	p.t.Helper()
	file := testenv.Must(os.CreateTemp(p.Dir, "node-*.log"))
	defer file.Close()
	log = func() string { return string(testenv.Must(os.ReadFile(file.Name()))) }
	p.node = p.command("exec bwaa run")
	p.node.Env = slices.Concat(p.env, p.exported)
	p.env = slices.DeleteFunc(p.env, func(variable string) bool { return slices.Contains(p.exported, variable) })
	p.node.Stdout, p.node.Stderr = file, file
	testenv.OK(p.t, p.node.Start())
	p.t.Cleanup(func() {
		p.stopNode()
		if p.t.Failed() {
			p.t.Logf("the node at %s:\n%s", p.ip, clip.Tail(log(), 5000))
		}
	})
	p.eventually("the node has a role", func() bool { return strings.Contains(log(), "new-become-") })
	return log
}

// stopNode is Ctrl-C.
func (p *place) stopNode() {
	if p.node.ProcessState == nil {
		testenv.OK(p.t, p.node.Process.Signal(syscall.SIGINT))
		testenv.OK(p.t, p.node.Wait())
	}
}
