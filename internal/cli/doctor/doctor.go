// Package doctor finds what is wrong with a host's set-up, and says how to fix it.
package doctor

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/host/sandbox"
)

// A State is how one check went.
type State string

// The states. Only Fail keeps a node from working.
const (
	OK   State = "ok"
	Warn State = "warn"
	Fail State = "fail"
)

// A Finding is the outcome of one check.
type Finding struct {
	Check  string `json:"check"`
	State  State  `json:"state"`
	Detail string `json:"detail"`
	Fix    string `json:"fix,omitempty"`
}

// partTimeout is how long each part waits for an answer.
const partTimeout = 15 * time.Second

// shortSecret is the length below which the network's secret could be guessed offline.
const shortSecret = 16

type exam struct {
	cfg    *config.Config
	report func(Finding)
	redact *redact.Rotation
	unsure error // why the token may be for another host, or no repository is known
	part   string
	clerk  bool // this node is meant to be
}

func (e *exam) add(state State, fix, format string, args ...any) {
	text := clip.Line(e.redact.Redactor.String(fmt.Sprintf(format, args...)), 600)
	e.report(Finding{e.part, state, text, e.cfg.ForForge(fix)})
}

func (e *exam) ok(format string, args ...any) { e.add(OK, "", format, args...) }

// Examine reports each finding as it is made. It changes nothing, here or on GitHub.
func Examine(ctx context.Context, cfg *config.Config, report func(Finding)) {
	complete := cfg.ForNode()
	e := &exam{cfg: cfg, report: report, redact: redact.NewRotation(cfg.Secrets()...), part: "config"}
	cfg.GitHub.OnToken(e.redact.AddToken)
	parts := []func(context.Context){
		e.git, e.programs, e.github, e.network, e.door, e.shadows, e.singleton, e.sandbox,
	}
	if complete != nil {
		e.add(Fail, "set it, in the config or in the environment of bwaa run", "%v", complete)
		parts = []func(context.Context){e.git, e.programs, e.sandbox}
	} else {
		e.config()
	}
	for _, part := range parts {
		ctx, cancel := context.WithTimeout(ctx, partTimeout)
		part(ctx)
		cancel()
	}
}

func (e *exam) config() {
	e.ok("%s is complete", e.cfg.File)
	if len(e.cfg.Network.Secret.Value()) < shortSecret {
		e.add(Warn, "use a long random one, as bwaa init makes", "network.secret is short enough to guess")
	}
	if len(e.cfg.Bot.Services) == 0 {
		detail := "a trial will see only the bot's process and its log"
		if e.cfg.Bot.Serve != nil {
			detail = "the bot counts as up as soon as its port takes connections"
		}
		e.add(Warn, "add a check under bot.services", "%s", detail)
	}
	dir := string(e.cfg.DataDir)
	for _, err := os.Stat(dir); os.IsNotExist(err); _, err = os.Stat(dir) {
		dir = filepath.Dir(dir)
	}
	if err := unix.Access(dir, unix.W_OK); err != nil {
		e.add(Fail, "run bwaa as the folder's owner, or set data_dir", "cannot write to %s: %v", dir, err)
	}
}

func (e *exam) git(ctx context.Context) {
	e.part = "git"
	clone, err := git.OpenClone(ctx, string(e.cfg.Bot.Repo))
	if err != nil {
		e.add(Fail, "install git, and point bot.repo at a clone of your bot", "%v", err)
		return
	}
	e.redact.Add(clone.Password())
	e.unsure = e.cfg.UseOrigin(clone.Origin, func() string { return clone.Server(ctx) })
	if err := git.CanMerge(ctx); err != nil && e.cfg.Trial.Enabled {
		e.add(Fail, "install a newer git, or set trial.enabled to false", "%v", err)
	}
	token := git.Token{APIURL: e.cfg.GitHub.APIURL, Current: e.cfg.GitHub.CurrentToken}
	if err := clone.Reach(ctx, token); err != nil {
		fix := `make "git fetch origin" work in the clone, as this user and without a prompt`
		if clone.Sends(token) {
			fix = "check that the token may read the repository, and " + fix
		}
		e.add(Fail, fix, "%v", err)
		return
	}
	e.ok("the clone is at %s, and its origin answers", clone.Head.Short())
}

func (e *exam) sandbox(context.Context) {
	e.part = "sandbox"
	missing, partial := sandbox.Available(), sandbox.Complete()
	switch mode := e.cfg.Bot.Sandbox; {
	case mode == config.SandboxOff:
		e.add(Warn, "remove bot.sandbox from the config", "it is off, so a pull request can read this node's secrets")
	case missing != nil && mode == config.SandboxRequire:
		e.add(Fail, "boot a kernel with landlock in its lsm= list, or set bot.sandbox to auto", "%v", missing)
	case missing != nil:
		e.add(Warn, "boot a Linux kernel with landlock in its lsm= list",
			"%v; this host takes no stranger's code", missing)
	case partial != nil:
		e.add(Warn, "upgrade the kernel", "%v", partial)
	default:
		e.ok("Landlock confines the bot")
	}
}
