package git_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// fetchedRepo returns a node's repository that has the base branch, and its folder.
func (p *project) fetchedRepo() (*git.Repo, string) {
	repo := p.host(plainClone, git.Token{})
	testenv.OK(p.t, repo.SetHead(testenv.Must(repo.Tip(p.t.Context(), "main"))))
	return repo, filepath.Dir(repo.Objects()[0])
}

func TestADamagedRepositoryIsFetchedAgain(t *testing.T) {
	const object = `object() { f=objects/$(git rev-parse "$1" | sed 's,..,&/,'); rm $f; printf "$2" >$f; }; `
	for name, damage := range map[string]string{
		"an empty commit":   object + `object HEAD ""`,
		"an empty ancestor": object + `object HEAD~ ""`,
		"an empty tree":     object + `object HEAD^{tree} ""`,
		"an empty blob":     object + `object HEAD:list ""`,
		"a torn blob":       object + `object HEAD:list "torn"`,
		"a missing blob":    object + `object HEAD:list ""; rm $f`,
		"an empty pack":     `git repack -qad; for f in objects/pack/*.pack; do rm $f; : >$f; done`,
		"an empty ref":      `: >refs/bwaa/base`,
		"a ref of zeros":    `head -c 41 /dev/zero >refs/bwaa/base`,
		"torn packed refs":  `echo torn >packed-refs`,
		"an empty HEAD":     `: >HEAD`,
		"a torn config":     `head -c 41 /dev/zero >config`,
		"no objects":        `rm -r objects`,
		"no repository":     `rm -r "$PWD"`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newProject(t)
			repo, dir := p.fetchedRepo()
			p.sh("export GIT_DIR=" + dir + "; cd $GIT_DIR; " + damage)
			pushed := testenv.Must(p.Push("third", files{"more": "more\n"}))
			if tip, err := repo.Tip(t.Context(), "main"); tip != pushed || err != nil {
				t.Fatalf("the tip is %s (%v), want %s", tip, err, pushed)
			}
			if n, err := repo.Behind(t.Context(), p.first, pushed); n != 2 || err != nil {
				t.Errorf("the first commit is %d behind (%v)", n, err)
			}
			_, release, err := p.try(repo, p.pull)
			testenv.OK(t, err)
			if list, _ := os.ReadFile(release + "/list"); string(list) != "A\nb\nc\nd\nE\n" {
				t.Errorf("the merge has %q", list)
			}
		})
	}
}

// failingGit has every git command with that verb fail with a message, until cure is called.
func failingGit(t *testing.T, verb, message string) (cure func()) {
	path := filepath.Join(t.TempDir(), "git")
	script := "#!/bin/sh\n[ $1 != " + verb + " ] || { echo '" + message + "' >&2; exit 128; }\n" +
		"exec " + testenv.Must(exec.LookPath("git")) + ` "$@"` + "\n"
	testenv.OK(t, os.WriteFile(path, []byte(script), 0o700))
	t.Setenv("PATH", filepath.Dir(path)+":"+os.Getenv("PATH"))
	return func() { testenv.OK(t, os.Remove(path)) }
}

func TestAnErrorOfGitIsNotTakenForUnrelated(t *testing.T) {
	p := newProject(t)
	repo, _ := p.fetchedRepo()
	for _, verb := range []string{"rev-parse", "rev-list"} {
		cure := failingGit(t, verb, "fatal: Out of memory")
		if n, err := repo.Behind(t.Context(), p.first, p.tip); err == nil {
			t.Errorf("without %s the answer is %d", verb, n)
		}
		cure()
		if n, err := repo.Behind(t.Context(), p.first, p.tip); n != 1 || err != nil {
			t.Errorf("afterwards the answer is %d (%v)", n, err)
		}
	}
	if n, err := repo.Behind(t.Context(), p.pull.Head, p.tip); n != netcache.Unrelated || err != nil {
		t.Errorf("a commit of another branch is %d behind (%v)", n, err)
	}
}

func TestAFullDiskIsNotTakenForDamage(t *testing.T) {
	p := newProject(t)
	repo, dir := p.fetchedRepo()
	failingGit(t, "read-tree", "fatal: unable to write new index file")
	if repo.Checkout(t.Context(), t.TempDir(), p.tip, p.tip) == nil {
		t.Fatal("the checkout did not fail")
	}
	if _, err := os.Stat(dir + "/refs/bwaa/base"); err != nil {
		t.Errorf("the repository was emptied: %v", err)
	}
}
