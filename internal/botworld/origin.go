package botworld

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"

	"github.com/bwaa-net/bwaa/netcache"
)

// Files are the paths that a commit writes, and their contents. A file that starts with
// #! is executable, and an empty one is deleted.
type Files map[string]string

// An Origin is the bare repository behind the mock GitHub.
type Origin struct {
	Dir string

	mu    sync.Mutex
	clock int // dates the commits, so that no two are the same
}

// Git runs git in dir without the user's settings, and returns its output.
func Git(dir, stdin string, env []string, args ...string) (string, error) {
	cmd := exec.CommandContext(context.Background(), "git", args...)
	cmd.Dir, cmd.Stdin = dir, strings.NewReader(stdin)
	cmd.Env = append([]string{
		"PATH=" + os.Getenv("PATH"), "GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_CONFIG_NOSYSTEM=1",
		"GIT_AUTHOR_NAME=botworld", "GIT_AUTHOR_EMAIL=botworld@bwaa.invalid",
		"GIT_COMMITTER_NAME=botworld", "GIT_COMMITTER_EMAIL=botworld@bwaa.invalid",
	}, env...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("git %s: %w: %s", strings.Join(args, " "), err, bytes.TrimSpace(stderr.Bytes()))
	}
	return strings.TrimSpace(string(out)), err
}

// NewOrigin makes an empty repository whose default branch is main.
func NewOrigin(dir string) (*Origin, error) {
	_, err := Git("", "", nil, "init", "--quiet", "--bare", "--initial-branch=main", dir)
	return &Origin{Dir: dir}, err
}

// Git runs git in the repository.
func (o *Origin) Git(args ...string) (string, error) { return Git(o.Dir, "", nil, args...) }

// Tip returns the default branch's commit.
func (o *Origin) Tip() (netcache.Head, error) {
	tip, err := o.Git("rev-parse", "--verify", "HEAD")
	return netcache.Head(tip), err
}

// Commit makes a commit on top of parent, or with "" a first one. No branch moves.
func (o *Origin) Commit(parent netcache.Head, message string, files Files) (netcache.Head, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.clock++
	var script strings.Builder
	const ref = "refs/botworld/last"
	fmt.Fprintf(&script, "commit %s\ncommitter botworld <botworld@bwaa.invalid> %d +0000\ndata %d\n%s\n",
		ref, 1_700_000_000+o.clock, len(message), message)
	if parent != "" {
		fmt.Fprintf(&script, "from %s\n", parent)
	}
	for path, content := range files {
		mode := "100644"
		if strings.HasPrefix(content, "#!") {
			mode = "100755"
		}
		if content == "" {
			fmt.Fprintf(&script, "D %s\n", path)
		} else {
			fmt.Fprintf(&script, "M %s inline %s\ndata %d\n%s\n", mode, path, len(content), content)
		}
	}
	if _, err := Git(o.Dir, script.String(), nil, "fast-import", "--quiet", "--force"); err != nil {
		return "", err
	}
	head, err := o.Git("rev-parse", ref)
	return netcache.Head(head), err
}

// SetRef points a ref at a commit.
func (o *Origin) SetRef(ref string, head netcache.Head) error {
	_, err := o.Git("update-ref", ref, string(head))
	return err
}

// Push commits straight to the default branch.
func (o *Origin) Push(message string, files Files) (netcache.Head, error) {
	parent, err := o.Tip()
	if err != nil {
		parent = "" // the first commit
	}
	head, err := o.Commit(parent, message, files)
	if err != nil {
		return "", err
	}
	return head, o.SetRef("HEAD", head)
}

// merge is what GitHub's merge button does.
func (o *Origin) merge(number int, head string) (string, error) {
	tree, err := o.Git("merge-tree", "--write-tree", "HEAD", head)
	if err != nil {
		return "", err
	}
	commit, err := o.Git("commit-tree", "-p", "HEAD", "-p", head, "-m",
		fmt.Sprintf("Merge pull request #%d", number), tree)
	if err != nil {
		return "", err
	}
	return commit, o.SetRef("HEAD", netcache.Head(commit))
}

// Clone makes an operator's clone.
func (o *Origin) Clone(dir string, flags ...string) error {
	_, err := Git(filepath.Dir(dir), "", nil, append(append([]string{"clone", "--quiet"}, flags...), o.Dir, dir)...)
	return err
}
