package trial

import (
	"errors"
	"io"
	"maps"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/health"
	"github.com/bwaa-net/bwaa/internal/sandbox"
	"github.com/bwaa-net/bwaa/internal/supervisor"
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

// spec describes a command that runs in an install: the build, the bot or a check.
func (h *Host) spec(in install, command string, out io.Writer) supervisor.Spec {
	spec := supervisor.Spec{Command: command, Dir: h.releasePath(in), Env: h.environ(in), Grace: h.cfg.Bot.StopTimeout, Output: out}
	if h.sandboxed {
		spec.Sandbox = h.policy(in)
	}
	return spec
}

func (h *Host) environ(in install) []string {
	env := map[string]string{"HOME": h.workPath(in, homeDir), "TMPDIR": h.workPath(in, tmpDir)}
	for _, kv := range os.Environ() {
		if name, value, _ := strings.Cut(kv, "="); slices.Contains([]string{"PATH", "LANG", "LANGUAGE", "TZ"}, name) || strings.HasPrefix(name, "LC_") {
			env[name] = value
		}
	}
	for name, value := range h.cfg.Bot.Env {
		env[name] = value.Value()
	}
	if in.Tried {
		for name, value := range h.cfg.Trial.Env {
			env[name] = value.Value()
		}
	}
	env["BWAA_HEAD"], env["BWAA_STATE_DIR"] = string(in.Head), h.workPath(in, stateDir)
	env["BWAA_SLOTH"], env["BWAA_SLOTH_FILE"] = h.writeSlothFile().String(), h.slothFile()
	if in.PR != nil {
		env["BWAA_PR"] = strconv.Itoa(*in.PR)
	}
	var list []string
	for _, name := range slices.Sorted(maps.Keys(env)) {
		list = append(list, name+"="+env[name])
	}
	return list
}

// proxyEnviron points the bot at the sloth proxy. Builds and checks go direct.
func (h *Host) proxyEnviron(env []string) []string {
	if h.proxy == nil {
		return env
	}
	for _, name := range []string{"HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"} {
		env = slices.DeleteFunc(env, func(kv string) bool { return strings.HasPrefix(kv, name+"=") })
		env = append(env, name+"="+h.proxy.URL)
	}
	return env
}

func (h *Host) policy(in install) *sandbox.Policy {
	p := &sandbox.Policy{
		Hidden: append(h.cfg.SecretFiles(), h.dir, string(h.cfg.DataDir), h.opts.Clone.GitDir),
		Read:   append(h.opts.Repo.Objects(), filepath.Join(h.dir, sharedDir)),
		Write:  h.writable(in),
	}
	// A clone's .env holds the production keys, which would get around trial.env.
	entries, _ := os.ReadDir(h.opts.Clone.Dir)
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), ".env") {
			p.Hidden = append(p.Hidden, filepath.Join(h.opts.Clone.Dir, e.Name()))
		}
	}
	homes := []string{os.Getenv("HOME")}
	if u, err := user.Current(); err == nil {
		homes = append(homes, u.HomeDir) // ssh looks here, whatever HOME says
	}
	for _, home := range slices.Compact(homes) {
		if filepath.IsAbs(home) {
			p.Hidden = append(p.Hidden, sandbox.Private(home, os.Getenv("PATH"))...)
		}
	}
	for _, path := range h.cfg.Bot.Hidden {
		p.Hidden = append(p.Hidden, string(path))
	}
	for _, path := range h.cfg.Bot.Writable {
		p.Write = append(p.Write, string(path))
	}
	return p
}

func (h *Host) slothFile() string { return filepath.Join(h.dir, sharedDir, "sloth") }

// writeSlothFile brings BWAA_SLOTH_FILE up to date, and returns the delay.
func (h *Host) writeSlothFile() time.Duration {
	h.mu.Lock()
	defer h.mu.Unlock()
	delay, _ := h.opts.Sloth.Get()
	if h.slowFor != "" { // the node may not have heard yet
		delay = max(delay, h.cfg.Trial.Sloth)
	}
	path, text := h.slothFile(), delay.String()+"\n"
	if old, _ := os.ReadFile(path); string(old) != text {
		err := errors.Join(os.WriteFile(path+".new", []byte(text), 0o600), os.Rename(path+".new", path))
		h.opts.Health.Set("sloth-file", "cannot tell the bot its sloth", err)
	}
	return delay
}

func (h *Host) keepSlothFile() {
	for {
		_, changed := h.opts.Sloth.Get()
		h.writeSlothFile()
		select {
		case <-changed:
		case <-h.life.Done():
			return
		}
	}
}

// setTrialSloth raises the sloth for the install in that folder, or with "" lowers it.
func (h *Host) setTrialSloth(dir string) {
	h.set(func() { h.slowFor = dir })
	h.writeSlothFile()
}
