package git_test

import (
	"context"
	"net/http"
	"net/http/cgi"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// serve serves the project over HTTP, to the requests that admit lets through.
func (p *project) serve(admit func(http.ResponseWriter, *http.Request) bool) string {
	backend := &cgi.Handler{
		Path: testenv.Program(p.t, "git"), Args: []string{"http-backend"},
		Env: []string{"GIT_PROJECT_ROOT=" + filepath.Dir(p.Dir), "GIT_HTTP_EXPORT_ALL=1"},
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if admit(w, r) {
			backend.ServeHTTP(w, r)
		}
	}))
	p.t.Cleanup(server.Close)
	return server.URL
}

func demand(token string, w http.ResponseWriter, r *http.Request) bool {
	_, password, _ := r.BasicAuth()
	if password != token {
		w.Header().Set("Www-Authenticate", "Basic")
		w.WriteHeader(http.StatusUnauthorized)
	}
	return password == token
}

func TestTheTokenFollowsARedirectOnlyOnItsOwnHost(t *testing.T) {
	p := newProject(t)
	t.Setenv("HOME", t.TempDir())
	var leaks atomic.Int32
	other := p.serve(func(_ http.ResponseWriter, r *http.Request) bool {
		if r.Header.Get("Authorization") != "" {
			leaks.Add(1)
		}
		return true
	})
	own := p.serve(func(w http.ResponseWriter, r *http.Request) bool {
		for prefix, to := range map[string]string{"/renamed": "", "/moved": other} {
			if rest, ok := strings.CutPrefix(r.RequestURI, prefix); ok {
				http.Redirect(w, r, to+rest, http.StatusMovedPermanently) //nolint:gosec // to its own servers
				return false
			}
		}
		return demand("the-token", w, r)
	})
	for _, path := range []string{"/renamed/", "/moved/"} {
		repo := p.host(plainClone+"; git -C c remote set-url origin "+own+path+filepath.Base(p.Dir),
			git.Token{APIURL: own + "/api/v3/", Value: "the-token"})
		if _, err := repo.FetchPull(t.Context(), p.pull.PR); err != nil || leaks.Load() != 0 {
			t.Errorf("%s: another host got the token %d times: %v", path, leaks.Load(), err)
		}
	}
}

func TestEachFetchTakesTheCurrentToken(t *testing.T) {
	p := newProject(t)
	t.Setenv("HOME", t.TempDir())
	var token atomic.Pointer[string]
	own := p.serve(func(w http.ResponseWriter, r *http.Request) bool { return demand(*token.Load(), w, r) })
	repo := p.host(plainClone+"; git -C c remote set-url origin "+own+"/"+filepath.Base(p.Dir), git.Token{
		APIURL: own + "/api/v3/", Current: func(context.Context) (string, error) { return *token.Load(), nil },
	})
	for _, value := range []string{"first", "second"} {
		token.Store(&value)
		if head, err := repo.FetchPull(t.Context(), p.pull.PR); head != p.pull.Head {
			t.Errorf("with the %s token: %v", value, err)
		}
	}
}

func TestAliasesOfTheOriginAreLookedUp(t *testing.T) {
	p, bin := newProject(t), t.TempDir()
	testenv.OK(t, os.WriteFile(bin+"/config", []byte("Host work\n HostName git.corp.example\n"), 0o600))
	script := "#!/bin/sh\nexec " + testenv.Program(t, "ssh") + " -F " + bin + `/config "$@"`
	testenv.OK(t, os.WriteFile(bin+"/ssh", []byte(script), 0o700))
	t.Setenv("PATH", bin+":"+os.Getenv("PATH"))
	for origin, want := range map[string]string{
		"git@work:acme/bot": "ssh://git.corp.example/", "ssh://git@work:22/acme/bot": "ssh://git.corp.example/",
		"hub:acme/bot": "https://github.com/acme/bot", "https://work/acme/bot": "https://work/acme/bot",
	} {
		for key, value := range map[string]string{
			"remote.origin.url": origin, "url.https://github.com/.insteadOf": "hub:",
		} {
			testenv.OK(t, exec.CommandContext(t.Context(), "git", "-C", p.Dir, "config", key, value).Run())
		}
		if got := testenv.Must(git.OpenClone(t.Context(), p.Dir)).Server(t.Context()); got != want {
			t.Errorf("%s: %s, want %s", origin, got, want)
		}
	}
}
