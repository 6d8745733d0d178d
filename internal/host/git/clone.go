package git

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"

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
	var c Clone
	var questions errgroup.Group // a start waits mostly for git, so they are asked together
	git := command{dir: dir, operator: true}
	questions.Go(func() (err error) {
		c.Origin, c.access, err = readConfig(ctx, git)
		return err
	})
	gitDir, head, err := locate(ctx, git)
	if err := cmp.Or(err, questions.Wait()); err != nil {
		return nil, err
	}
	c.Dir, c.GitDir, c.Head = dir, gitDir, head
	return &c, nil
}

func absolute(dir, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

func (c *Clone) git() command { return command{dir: c.Dir, operator: true} }

// locate returns a repository's git folder, and the commit that is checked out.
func locate(ctx context.Context, git command) (gitDir string, head netcache.Head, err error) {
	out, err := git.run(ctx, "rev-parse", "--git-common-dir", "--verify", "--quiet", "HEAD^{commit}")
	switch {
	case exitCode(err) == 1:
		return "", "", fmt.Errorf("%s has no commit yet", git.dir)
	case err != nil && strings.Contains(err.Error(), "not a git repository"):
		return "", "", fmt.Errorf("%s is not a git repository", git.dir)
	case err != nil:
		return "", "", err
	}
	last := strings.LastIndexByte(out, '\n') // the folder's name may have line breaks of its own
	if head = netcache.Head(out[last+1:]); last < 0 || !head.Valid() {
		return "", "", errSHA256
	}
	return absolute(git.dir, out[:last]), head, nil
}

var errSHA256 = errors.New("the repository uses SHA-256 commit IDs, which GitHub and bwaa do not")

// readConfig returns a repository's origin, and its own settings for reaching remotes.
func readConfig(ctx context.Context, git command) (origin string, access []setting, err error) {
	out, err := git.run(ctx, "config", "--local", "--includes", "-z", "--get-regexp",
		`^(remote\.origin\.url$|core\.sshcommand$|credential\.|http\.|url\.|lfs\.)`)
	if err != nil && exitCode(err) != 1 { // 1: no such keys
		return "", nil, err
	}
	for entry := range strings.SplitSeq(strings.TrimSuffix(out, "\x00"), "\x00") {
		key, value, _ := strings.Cut(entry, "\n")
		switch {
		case key == "remote.origin.url" && origin == "":
			origin = value
		case key != "remote.origin.url" && key != "":
			access = append(access, setting{key, value})
		}
	}
	if origin != "" && !strings.Contains(origin, ":") {
		origin = absolute(git.dir, origin)
	}
	return origin, access, nil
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
		return "", errSHA256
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

// Sends reports whether a fetch from the clone's origin logs in with the token.
func (c *Clone) Sends(token Token) bool {
	origin := newRemote(c, token)
	return origin.login != nil && origin.password == ""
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
