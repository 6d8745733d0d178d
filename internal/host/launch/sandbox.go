package launch

import (
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/host/sandbox"
)

// useSandbox applies bot.sandbox to what the kernel offers.
func useSandbox(cfg *config.Config, board *health.Board) (bool, error) {
	if cfg.Bot.Sandbox == config.SandboxOff {
		return false, nil
	}
	return judgeSandbox(cfg, board, sandbox.Available(), sandbox.Complete())
}

func judgeSandbox(cfg *config.Config, board *health.Board, missing, partial error) (bool, error) {
	switch {
	case missing != nil && cfg.Bot.Sandbox == config.SandboxRequire:
		return false, cfg.Errorf("bot.sandbox", "is require, but %v", missing)
	case missing != nil:
		board.Warn("sandbox", "the bot runs without a sandbox, so this host takes no stranger's code: %v", missing)
	default:
		board.Set("sandbox", "the sandbox is incomplete", partial)
	}
	return missing == nil, nil
}

func (l *Launcher) policy(in release.Install) *sandbox.Policy {
	cfg, store, clone := l.opts.Config, l.opts.Store, l.opts.Clone
	own := []string{store.Dir(), string(cfg.DataDir), clone.GitDir}
	secret, closed := privateInHome()
	p := &sandbox.Policy{
		Hidden:    slices.Concat(cfg.SecretFiles(), own, dotEnvFiles(clone.Dir), secret),
		Closed:    closed,
		Read:      slices.Concat(l.opts.Repo.Objects(), []string{store.Shared()}, l.certificates()),
		Write:     store.Folders(in).All(),
		Untrusted: in.PR != nil,
	}
	for _, path := range cfg.Bot.Hidden {
		p.Hidden = append(p.Hidden, string(path))
	}
	for _, path := range cfg.Bot.Writable {
		p.Write = append(p.Write, string(path))
	}
	return p
}

// dotEnvFiles hold a clone's production keys, which would get around trial.env.
func dotEnvFiles(clone string) (files []string) {
	entries, _ := os.ReadDir(clone)
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), ".env") {
			files = append(files, filepath.Join(clone, e.Name()))
		}
	}
	return files
}

func privateInHome() (secret, closed []string) {
	homes := []string{os.Getenv("HOME")}
	if u, err := user.Current(); err == nil {
		homes = append(homes, u.HomeDir) // ssh looks here, whatever HOME says
	}
	for _, home := range slices.Compact(homes) {
		if filepath.IsAbs(home) {
			secret = append(secret, sandbox.Credentials(home)...)
			closed = append(closed, sandbox.Private(home, os.Getenv("PATH"))...)
		}
	}
	return secret, closed
}
