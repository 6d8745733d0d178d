package git

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	gogit "github.com/go-git/go-git/v5"

	"github.com/bwaa-net/bwaa/netcache"
)

// A Clone is the operator's own repository. Nothing here writes to it.
type Clone struct {
	Dir    string
	GitDir string // shared by all its work trees
	Head   netcache.Head
	Origin string // empty if it has no such remote

	access []setting // its own settings for reaching remotes
}

// OpenClone reads the repository at dir.
func OpenClone(ctx context.Context, dir string) (*Clone, error) {
	if _, err := exec.LookPath("git"); err != nil {
		return nil, errors.New("the git program is not installed")
	}
	if info, err := os.Stat(dir); err != nil || !info.IsDir() {
		return nil, fmt.Errorf("%s is not a folder", dir)
	}
	c := &Clone{Dir: dir}
	configured := make(chan error, 1) // a start waits mostly for git, so the two questions go together
	go func() { configured <- c.readConfig(ctx) }()
	gitDir, err := c.git().run(ctx, "rev-parse", "--git-common-dir")
	if err != nil && strings.Contains(err.Error(), "not a git repository") {
		return nil, fmt.Errorf("%s is not a git repository", dir)
	}
	if err != nil {
		return nil, err
	}
	c.GitDir = absolute(dir, gitDir)
	if c.Head, err = c.readHead(ctx); err != nil {
		return nil, err
	}
	return c, <-configured
}

func absolute(dir, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

func (c *Clone) git() command { return command{dir: c.Dir, operator: true} }

func (c *Clone) readHead(ctx context.Context) (netcache.Head, error) {
	options := &gogit.PlainOpenOptions{DetectDotGit: true, EnableDotGitCommonDir: true}
	repo, err := gogit.PlainOpenWithOptions(c.Dir, options)
	if err == nil {
		if ref, err := repo.Head(); err == nil {
			return netcache.Head(ref.Hash().String()), nil
		}
	}
	// go-git refuses most repository extensions, which git itself reads.
	head, err := c.Resolve(ctx, "HEAD")
	if errors.Is(err, ErrUnknownRevision) {
		return "", fmt.Errorf("%s has no commit yet", c.Dir)
	}
	return head, err
}

func (c *Clone) readConfig(ctx context.Context) error {
	out, err := c.git().run(ctx, "config", "--local", "--includes", "-z", "--get-regexp",
		`^(remote\.origin\.url$|core\.sshcommand$|credential\.|http\.|url\.|lfs\.)`)
	if err != nil && exitCode(err) != 1 { // 1: no such keys
		return err
	}
	for entry := range strings.SplitSeq(strings.TrimSuffix(out, "\x00"), "\x00") {
		key, value, _ := strings.Cut(entry, "\n")
		switch {
		case key == "remote.origin.url" && c.Origin == "":
			c.Origin = value
		case key != "remote.origin.url" && key != "":
			c.access = append(c.access, setting{key, value})
		}
	}
	if c.Origin != "" && !strings.Contains(c.Origin, ":") {
		c.Origin = absolute(c.Dir, c.Origin)
	}
	return nil
}

// ErrUnknownRevision is wrapped by the error for a name that is no commit.
var ErrUnknownRevision = errors.New("names no commit")

// Resolve returns the commit that rev names in the clone, or on its origin as last fetched.
func (c *Clone) Resolve(ctx context.Context, rev string) (netcache.Head, error) {
	head, err := resolve(ctx, c.git(), rev)
	if errors.Is(err, ErrUnknownRevision) {
		if remote, remoteErr := resolve(ctx, c.git(), "origin/"+rev); remoteErr == nil {
			return remote, nil
		}
	}
	return head, err
}

func resolve(ctx context.Context, git command, rev string) (netcache.Head, error) {
	unknown := fmt.Errorf("%.80q %w", rev, ErrUnknownRevision)
	if strings.HasPrefix(rev, "-") {
		return "", unknown
	}
	out, err := git.run(ctx, "rev-parse", "--verify", "--quiet", rev+"^{commit}")
	switch head := netcache.Head(out); {
	case exitCode(err) == 1:
		return "", unknown
	case err != nil:
		return "", err
	case !head.Valid():
		return "", errors.New("the repository uses SHA-256 commit IDs, which GitHub and bwaa do not")
	default:
		return head, nil
	}
}

// Names lists the clone's branches and tags, as far as they can be read.
func (c *Clone) Names(ctx context.Context) []string {
	out, _ := c.git().run(ctx, "for-each-ref", "--count=1000", "--format=%(refname:short)",
		"refs/heads", "refs/remotes", "refs/tags")
	return strings.Fields(out)
}

// Reach returns an error unless a node could fetch from the clone's origin.
func (c *Clone) Reach(ctx context.Context, token Token) error {
	origin := newRemote(c, token)
	if origin.url == "" {
		return errNoOrigin
	}
	asOperator := command{dir: "/", operator: true, settings: origin.settings, login: origin.login}
	_, err := asOperator.run(ctx, "ls-remote", "--", origin.url, "HEAD")
	return err
}
