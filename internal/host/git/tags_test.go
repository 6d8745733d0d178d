package git_test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestAReleaseHasTheTags(t *testing.T) {
	p := newProject(t)
	p.sh(`git -C "$ORIGIN" tag -a -m one v1 ` + string(p.first))
	repo := p.host(`git clone -q "$ORIGIN" c; git -C c tag local `+string(p.pull.Head), git.Token{})
	describes := func(head netcache.Head, want string) {
		t.Helper()
		dir := t.TempDir()
		testenv.OK(t, repo.Checkout(t.Context(), dir, head, head))
		out, err := exec.Command("git", "-C", dir, "describe", "--tags", "--dirty").CombinedOutput()
		if err != nil || !strings.HasPrefix(string(out), want) || strings.Contains(string(out), "dirty") {
			t.Errorf("git describe gives %q and %v, want %s", out, err, want)
		}
	}
	push := func(text string) netcache.Head {
		head := testenv.Must(p.Push(text, files{"list": text}))
		testenv.OK(t, repo.Fetch(t.Context(), netcache.PullRef{Head: head}, "main"))
		return head
	}
	describes(p.tip, "v1-1-g")
	describes(p.pull.Head, "local\n")
	p.sh(`git -C "$ORIGIN" tag v2 ` + string(p.tip))
	describes(push("third"), "v2-1-g")
	p.sh(`git -C "$ORIGIN" tag -d v2; git -C "$ORIGIN" tag v2/final ` + string(p.tip))
	describes(push("fourth"), "v2/final-2-g")
}
