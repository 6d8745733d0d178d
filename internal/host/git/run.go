// Package git keeps a node's own repository, and makes merges and release folders
// from it. Whatever decides a commit's content runs without the host's git settings.
package git

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
)

// A setting is one git config key and its value.
type setting struct{ key, value string }

// A command is one run of the git program.
type command struct {
	dir      string
	settings []setting // passed in the environment, where other users cannot read them
	env      []string
	stdin    string
	// operator keeps the user's own git config and environment, which say how to
	// reach a remote.
	operator bool
	login    *login
}

// An exitError is git's own account of a failure.
type exitError struct {
	verb   string
	code   int
	stderr string
}

func (e *exitError) Error() string { return "git " + e.verb + ": " + clip.Line(e.stderr, 300) }

func exitCode(err error) int {
	if exit, ok := errors.AsType[*exitError](err); ok {
		return exit.code
	}
	return -1
}

// always holds for every command: no hooks, and nothing left running afterwards.
var always = []setting{
	{"core.hooksPath", os.DevNull},
	{"core.fsmonitor", "false"},
	{"gc.auto", "0"},
	{"maintenance.auto", "false"},
}

// run returns git's output without its last newline, even when git fails.
func (c command) run(ctx context.Context, args ...string) (string, error) {
	if c.login != nil {
		return c.login.run(ctx, c, args)
	}
	cmd := exec.CommandContext(ctx, "git", args...)
	cmd.Dir, cmd.Env = c.dir, c.environ()
	// A session of its own keeps ssh from asking at the node's terminal. On TERM git
	// removes its lock files.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	cmd.WaitDelay = 2 * time.Second
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if c.stdin != "" {
		cmd.Stdin = strings.NewReader(c.stdin)
	}
	err := cmd.Run()
	var exit *exec.ExitError
	switch {
	case errors.Is(err, exec.ErrWaitDelay):
		err = nil // ssh keeps a shared connection open behind it
	case err != nil && ctx.Err() != nil:
		err = fmt.Errorf("git %s: %w", args[0], context.Cause(ctx))
	case errors.As(err, &exit):
		err = &exitError{args[0], exit.ExitCode(), stderr.String()}
	}
	return strings.TrimSuffix(stdout.String(), "\n"), err
}

func (c command) environ() []string {
	env := []string{
		"PATH=" + os.Getenv("PATH"), "GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_CONFIG_NOSYSTEM=1", "GIT_ATTR_NOSYSTEM=1",
	}
	settings := slices.Concat(always, c.settings)
	first := 0
	if c.operator {
		env = slices.DeleteFunc(os.Environ(), func(kv string) bool {
			name, _, _ := strings.Cut(kv, "=")
			return slices.Contains(repositoryVariables, name)
		})
		first, _ = strconv.Atoi(os.Getenv("GIT_CONFIG_COUNT"))
	}
	env = append(env, "LC_ALL=C", "GIT_TERMINAL_PROMPT=0", "GIT_CONFIG_COUNT="+strconv.Itoa(first+len(settings)))
	for i, s := range settings {
		env = append(env, fmt.Sprintf("GIT_CONFIG_KEY_%d=%s", first+i, s.key),
			fmt.Sprintf("GIT_CONFIG_VALUE_%d=%s", first+i, s.value))
	}
	return append(env, c.env...)
}

// repositoryVariables would point git at another repository. Hooks run with them set.
var repositoryVariables = []string{
	"GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_COMMON_DIR", "GIT_OBJECT_DIRECTORY", "GIT_NAMESPACE",
}

// CanMerge returns an error unless the git program can merge without a work tree.
func CanMerge(ctx context.Context) error {
	out, err := command{}.run(ctx, "version")
	if err != nil {
		return err
	}
	var major, minor int
	if _, err := fmt.Sscanf(out, "git version %d.%d", &major, &minor); err != nil {
		return fmt.Errorf("cannot make sense of %q", out)
	}
	if major < 2 || major == 2 && minor < 38 {
		return fmt.Errorf("merging needs git 2.38 or newer, and this host has %d.%d", major, minor)
	}
	return nil
}
