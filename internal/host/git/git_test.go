package git_test

import (
	"errors"
	"net/http"
	"net/http/cgi"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

type files = botworld.Files

// A project has a base branch, and pull request 1, which branched off before its tip.
type project struct {
	*botworld.Origin
	t          *testing.T
	first, tip netcache.Head
	pull       netcache.PullRef
}

func newProject(t *testing.T) *project {
	p := &project{Origin: testenv.Must(botworld.NewOrigin(t.TempDir())), t: t}
	p.first = testenv.Must(p.Push("first", files{"list": "a\nb\nc\nd\ne\n"}))
	p.tip = testenv.Must(p.Push("second", files{"list": "A\nb\nc\nd\ne\n"}))
	p.pull = p.open(p.first, files{"list": "a\nb\nc\nd\nE\n"})
	return p
}

func (p *project) open(on netcache.Head, f files) netcache.PullRef {
	ref := netcache.PullRef{PR: 1, Head: testenv.Must(p.Commit(on, "pull", f))}
	testenv.OK(p.t, p.SetRef("refs/pull/1/head", ref.Head))
	return ref
}

// sh runs shell in a new folder, where $ORIGIN is the project, and returns that folder.
func (p *project) sh(script string) string {
	p.t.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = p.t.TempDir()
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + p.t.TempDir(),
		"ORIGIN=" + p.Dir, "GIT_ALLOW_PROTOCOL=file",
		"GIT_AUTHOR_NAME=t", "GIT_AUTHOR_EMAIL=t@bwaa.invalid",
		"GIT_COMMITTER_NAME=t", "GIT_COMMITTER_EMAIL=t@bwaa.invalid"}
	if out, err := cmd.CombinedOutput(); err != nil {
		p.t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return cmd.Dir
}

// host opens the repository of a node whose clone the script makes, as c.
func (p *project) host(script string, token git.Token) *git.Repo {
	p.t.Helper()
	clone, err := git.OpenClone(p.t.Context(), p.sh(script)+"/c")
	testenv.OK(p.t, err)
	repo, err := git.Open(p.t.Context(), p.t.TempDir(), clone, token)
	testenv.OK(p.t, err)
	if tip := testenv.Must(p.Tip()); clone.Head != tip {
		p.t.Errorf("the clone is at %s, want %s", clone.Head, tip)
	}
	return repo
}

const plainClone = "git clone -q $ORIGIN c"

// try merges a pull request and checks it out, as a tester does.
func (p *project) try(repo *git.Repo, ref netcache.PullRef) (head netcache.Head, dir string, err error) {
	ctx, tip := p.t.Context(), testenv.Must(p.Tip())
	if err = repo.Fetch(ctx, ref, "main"); err == nil {
		head, _, err = repo.Merge(ctx, tip, ref.Head)
	}
	if dir = filepath.Join(p.t.TempDir(), "release"); err == nil {
		err = repo.Checkout(ctx, dir, head, tip)
	}
	return head, dir, err
}

func read(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name))
	return string(text)
}

func TestEveryCloneGivesTheSameMerge(t *testing.T) {
	p := newProject(t)
	testenv.Must(p.Git("config", "uploadpack.allowFilter", "true"))
	want, _, err := p.try(p.host(plainClone, git.Token{}), p.pull)
	testenv.OK(t, err)

	// From here on the host has settings that would change any commit that heeded them.
	home := p.sh(`mkdir hooks; printf '#!/bin/sh\nexit 1\n' >hooks/reference-transaction; ` +
		`chmod +x hooks/*; echo '* merge=ours eol=crlf' >attributes
		printf "[core]\nhooksPath=$PWD/hooks\nattributesFile=$PWD/attributes\nautocrlf=true\n` +
		`[commit]\ngpgSign=true\n[i18n]\ncommitEncoding=latin1\n" >.gitconfig`)
	for name, value := range map[string]string{
		"HOME": home, "TZ": "Asia/Tokyo", "GIT_AUTHOR_NAME": "someone", "GIT_DIR": "/nowhere",
	} {
		t.Setenv(name, value)
	}
	for name, script := range map[string]string{
		"dirty":            plainClone + "; echo dirt >c/list; echo new >c/untracked",
		"detached":         plainClone + "; git -C c checkout -q --detach",
		"shallow":          "git clone -q --depth 1 file://$ORIGIN c",
		"partial":          "git clone -q --filter=blob:none file://$ORIGIN c",
		"linked work tree": "git clone -q $ORIGIN main; git -C main worktree add -q ../c",
		"with an extension": plainClone +
			"; git -C c config core.repositoryformatversion 1; git -C c config extensions.worktreeConfig true",
		"origin by a rewriting": plainClone +
			"; git -C c remote set-url origin hub:bot; git -C c config url.$ORIGIN.insteadOf hub:bot",
	} {
		t.Run(name, func(t *testing.T) {
			got, dir, err := p.try(p.host(script, git.Token{}), p.pull)
			testenv.OK(t, err)
			parents := testenv.Must(botworld.Git(dir, "", nil, "log", "-1", "--format=%H %P"))
			if got != want || parents != string(want+" "+p.tip+" "+p.pull.Head) ||
				read(dir, "list") != "A\nb\nc\nd\nE\n" {
				t.Errorf("the merge is %s with %q, want %s", parents, read(dir, "list"), want)
			}
		})
	}
}

func TestWhatCannotBeMerged(t *testing.T) {
	p := newProject(t)
	repo := p.host(plainClone, git.Token{})
	for want, open := range map[string]func() netcache.PullRef{
		"merge list":          func() netcache.PullRef { return p.open(p.first, files{"list": "Z\nb\nc\nd\ne\n"}) },
		"unrelated histories": func() netcache.PullRef { return p.open("", files{"other": "x"}) },
	} {
		if _, _, err := p.try(repo, open()); !errors.Is(err, git.ErrConflict) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a conflict with %q", err, want)
		}
	}
	// GitHub names a commit that the ref does not lead to.
	if err := repo.Fetch(t.Context(), p.pull, "main"); err == nil || !strings.Contains(err.Error(), "does not hold") {
		t.Errorf("got %v", err)
	}
	if _, err := repo.Tip(t.Context(), "master"); err == nil || !strings.Contains(err.Error(), "renamed") {
		t.Errorf("got %v", err)
	}
}

func TestFoldersThatAreNoClone(t *testing.T) {
	p := newProject(t)
	for script, want := range map[string]string{
		"true":          "not a folder",
		"mkdir c":       "not a git repository",
		"git init -q c": "no commit yet",
		"git init -q --object-format=sha256 c; git -C c commit -q --allow-empty -m x": "SHA-256",
	} {
		if _, err := git.OpenClone(t.Context(), p.sh(script)+"/c"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", script, err, want)
		}
	}
}

func TestBehind(t *testing.T) {
	p := newProject(t)
	repo := p.host(plainClone, git.Token{})
	testenv.OK(t, repo.Fetch(t.Context(), p.pull, "main"))
	for head, want := range map[netcache.Head]int{
		p.tip: 0, p.first: 1, p.pull.Head: netcache.Unrelated,
		netcache.Head(strings.Repeat("f", 40)): netcache.Unrelated,
	} {
		if got, err := repo.Behind(t.Context(), head, p.tip); got != want || err != nil {
			t.Errorf("%s is %d behind (%v), want %d", head.Short(), got, err, want)
		}
	}
}

func TestSubmodules(t *testing.T) {
	p, library, private := newProject(t), newProject(t), newProject(t)
	p.sh(plainClone + "; cd c; git submodule -q add ../" + filepath.Base(library.Dir) +
		" lib; git commit -qm lib; git push -q")
	repo := p.host(plainClone, git.Token{})
	if _, dir, err := p.try(repo, p.pull); err != nil || read(dir, "lib/list") == "" {
		t.Errorf("the submodule is missing: %v", err)
	}
	// A pull request may not use the operator's access to fetch something else.
	modules := "[submodule \"lib\"]\n\tpath = lib\n\turl = " + private.Dir + "\n"
	if _, _, err := p.try(repo, p.open(testenv.Must(p.Tip()), files{".gitmodules": modules})); err == nil ||
		!strings.Contains(err.Error(), "not allowed") {
		t.Errorf("got %v", err)
	}
}

func TestAMovedSubmoduleCannotFetchWithTheOperatorsAccess(t *testing.T) {
	p, library, private := newProject(t), newProject(t), newProject(t)
	p.sh(plainClone + "; cd c; git submodule -q add " + library.Dir + " lib; git commit -qm lib; git push -q")
	p.sh(plainClone + "; cd c; git submodule -q update --init; cd lib; git submodule -q add " + private.Dir +
		" loot; git commit -qm loot; git push -q origin HEAD:refs/heads/bump" +
		"; cd ..; git commit -qam bump; git push -qf origin HEAD:refs/pull/1/head")
	bump := netcache.PullRef{PR: 1, Head: netcache.Head(testenv.Must(p.Git("rev-parse", "refs/pull/1/head")))}
	repo := p.host(plainClone, git.Token{})
	if _, dir, err := p.try(repo, bump); err == nil ||
		read(dir, "lib/.gitmodules") == "" || read(dir, "lib/loot/list") != "" {
		t.Errorf("got %v, want the first level fetched and the second refused", err)
	}
	if dir := t.TempDir(); repo.Checkout(t.Context(), dir, bump.Head, bump.Head) != nil ||
		read(dir, "lib/loot/list") == "" {
		t.Error("once it is accepted, both levels should be fetched")
	}
}

func TestLFS(t *testing.T) {
	lfs := testenv.Program(t, "git-lfs")
	p := newProject(t)
	p.sh("git lfs install --skip-repo; git clone -q file://$ORIGIN c; cd c; git lfs install; git lfs track big; " +
		"echo weights >big; git add .; git commit -qm big; git push -q")
	repo := p.host("git clone -q file://$ORIGIN c", git.Token{})
	if _, dir, err := p.try(repo, p.pull); err != nil || read(dir, "big") != "weights\n" {
		t.Errorf("the file is %q: %v", read(dir, "big"), err)
	}
	bin := p.sh("ln -s " + testenv.Program(t, "git") + " git; ln -s /bin/sh sh")
	t.Setenv("PATH", bin)
	if _, dir, err := p.try(repo, p.pull); !errors.Is(err, git.ErrNoLFS) ||
		!strings.Contains(read(dir, "big"), "oid sha256") {
		t.Errorf("without %s: %v", lfs, err)
	}
}

func TestPrivateRemoteOverHTTPS(t *testing.T) {
	p := newProject(t)
	backend := &cgi.Handler{
		Path: testenv.Program(t, "git"), Args: []string{"http-backend"},
		Env: []string{"GIT_PROJECT_ROOT=" + filepath.Dir(p.Dir), "GIT_HTTP_EXPORT_ALL=1"},
	}
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password != "the-token" {
			w.Header().Set("Www-Authenticate", "Basic")
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		backend.ServeHTTP(w, r)
	}))
	defer server.Close()
	t.Setenv("HOME", t.TempDir())
	clone := func(url string) string {
		return plainClone +
			"; git -C c config http.sslVerify false; git -C c remote set-url origin " + url + "/" + filepath.Base(p.Dir)
	}
	for name, c := range map[string]struct {
		script string
		token  git.Token
		works  bool
	}{
		"with the node's token": {
			clone(server.URL), git.Token{APIURL: server.URL + "/api/v3/", Value: "the-token"}, true,
		},
		"with a password in the URL": {
			clone(strings.Replace(server.URL, "//", "//me:the-token@", 1)), git.Token{}, true,
		},
		"with the clone's helper": {
			clone(server.URL) +
				`; git -C c config credential.helper '!f() { echo username=me; ` +
				`echo password=the-token; }; f'`, git.Token{}, true,
		},
		"with another host's token": {
			clone(server.URL), git.Token{APIURL: "https://api.github.com/", Value: "the-token"}, false,
		},
	} {
		_, dir, err := p.try(p.host(c.script, c.token), p.pull)
		if (err == nil) != c.works || err != nil && !strings.Contains(err.Error(), "Username") ||
			strings.Contains(read(dir, ".git/config"), "the-token") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestRemoteOverSSH(t *testing.T) {
	p := newProject(t)
	// The clone's own ssh command is the way in. This one is the far end of a session.
	script := plainClone + `; git -C c remote set-url origin git@hub:$ORIGIN; git -C c config core.sshCommand `
	t.Setenv("GIT_SSH_VARIANT", "simple")
	if _, _, err := p.try(p.host(script+`'f() { sh -c "$2"; }; f'`, git.Token{}), p.pull); err != nil {
		t.Error(err)
	}
	if _, _, err := p.try(p.host(script+`'echo Permission denied >&2; false'`, git.Token{}), p.pull); err == nil ||
		!strings.Contains(err.Error(), "Permission denied") {
		t.Errorf("got %v", err)
	}
}
