package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/internal/test/testforge"
	"github.com/bwaa-net/bwaa/netcache"
)

// giteaLayer polls seldom, so that the webhook does most of the work.
const giteaLayer = `gitea: {poll: 20s, webhook_secret: hush}
network: {fail_after: 6s}
bot: {serve: {listen: "127.0.0.1:%d"}, env: {MARKS: %q}, writable: [%[2]q]}
trial: {soak: 1s}
vote: {merge: {period: 1s, min_votes: 2}}
`

// giteaHost sets a host up as its operator would, and returns its shell, its node's address and its bot's port.
func (w *network) giteaHost(g *testforge.Gitea, login, setUp string) (*shell, netcache.Addr, int) {
	home := filepath.Join(w.Dir, login)
	testenv.Must(botworld.Git(w.Dir, "", nil, "clone", "-q", g.URL+"/"+botworld.Repo+".git", home+"/bot"))
	s := &shell{w, home + "/bot", append(os.Environ(),
		"PATH="+filepath.Dir(bwaa)+":"+os.Getenv("PATH"), "XDG_STATE_HOME="+home, "GITEA_TOKEN="+g.Tokens[login])}
	addr, port := fmt.Sprint("127.0.0.1:", testenv.Must(w.FreePort())), testenv.Must(w.FreePort())
	s.types(setUp + " --listen " + addr)
	contains(w.t, s.types("cat config.yaml"), "gitea:", "url: "+g.URL, "${GITEA_TOKEN}")
	testenv.OK(w.t, os.WriteFile(home+"/more.yaml", fmt.Appendf(nil, giteaLayer, port, w.marks), 0o600))
	contains(w.t, s.types("bwaa check --overlay ../more.yaml"), "it is "+login+"'s")
	s.leaves("bwaa run --overlay ../more.yaml", "new-become-")
	w.eventually("it has its role, which it announces first", func() bool {
		out, _ := s.command("bwaa status --json").Output()
		var status struct{ Netinit api.Netinit }
		return json.Unmarshal(out, &status) == nil && status.Netinit.Role != "" && status.Netinit.Role != netcache.New
	})
	return s, netcache.Addr(addr), port
}

func TestOnARealGitea(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "node")
	code := files{"server.js": string(testenv.Must(os.ReadFile("testdata/shop/server.js")))}
	code["package.json"] = `{"scripts": {"start": "node server.js"}}`
	code["server.js"] = strings.ReplaceAll(code["server.js"], "BWAA_STATE_DIR", "TMPDIR") // so that it may run twice
	g, w := testforge.NewGitea(t, code), newWorld(t)
	first, clerk, clerkPort := w.giteaHost(g, botworld.Owner, "bwaa init")
	g.Hook("http://"+string(clerk)+"/webhook/gitea", "hush")
	_, _, testerPort := w.giteaHost(g, botworld.Writer, "bwaa join "+strings.TrimSpace(first.types("bwaa invite")))
	serves := func(port int, path, want string) {
		w.await(func() error {
			got, err := fetch(fmt.Sprint("http://127.0.0.1:", port, path))
			return unless(strings.Contains(got, want), "the bot answers %q (%v), want %s", got, err, want)
		})
	}
	serves(clerkPort, "/items/1", "price")
	awaitStatus := func(ref netcache.PullRef, want, having string) {
		w.await(func() error {
			state, text := g.Status(ref.Head)
			return unless(state == want && strings.Contains(text, having), "the status is %s (%s)", state, text)
		})
	}

	bad := g.OpenPull(botworld.Writer, "Break it", broken)
	awaitStatus(bad, "failure", "requests failed")
	w.await(func() error {
		page, err := fetch(fmt.Sprintf("%s/%s/pulls/%d", g.URL, botworld.Repo, bad.PR))
		if *screenshots != "" {
			testenv.OK(t, os.WriteFile(filepath.Join(*screenshots, "gitea.html"), []byte(page), 0o600))
		}
		return unless(strings.Contains(page, "<td>GET /items/:id</td>"), "Gitea draws no table of routes (%v)", err)
	})

	ref := g.OpenPull(testforge.Stranger, "Improve it", good("better"))
	awaitStatus(ref, "pending", "approval")
	g.Comment(ref.PR, testforge.Stranger, "/bwaa try "+string(ref.Head)) // which is not theirs to say
	g.Comment(bad.PR, botworld.Writer, "/bwaa retry")
	w.eventually("the later command is obeyed", func() bool {
		page, _ := api.Get[api.Netcache](t.Context(), clerk, "/netcache")
		return len(trialsOf(page, bad)) > 1
	})
	awaitStatus(ref, "pending", "approval")
	g.Comment(ref.PR, botworld.Writer, "/bwaa try "+string(ref.Head))
	awaitStatus(ref, "success", "passed")
	base := g.Tip()
	g.Comment(ref.PR, botworld.Writer, ":+1:")
	w.eventually("it is merged by vote", func() bool { return g.Tip() != base })
	serves(testerPort, "/", string(g.Tip()))
	serves(clerkPort, "/", string(g.Tip()))
}

func TestDeputiesOnARealGitea(t *testing.T) {
	t.Parallel()
	g, w := testforge.NewGitea(t, baseFiles), newWorld(t)
	add := func(login, more string) *node {
		spec := w.spec(quiet)
		spec.User, spec.Clone = login, filepath.Join(w.Dir, fmt.Sprint("clone-", len(w.Nodes())))
		spec.Final = fmt.Sprintf("gitea: {url: %q, repo: %s, token: %s, poll: 1s, writes: {gap: 0s}}\n%s",
			g.URL, botworld.Repo, g.Tokens[login], more)
		testenv.Must(botworld.Git(w.Dir, "", nil, "clone", "-q", g.URL+"/"+botworld.Repo+".git", spec.Clone))
		n := w.add(spec)
		w.rewrite(n, "github: {", "# github: {")
		return n
	}
	for range 3 {
		add(botworld.Owner, "")
	}
	w.deputise()
	add(botworld.Writer, "")
	for _, n := range w.Nodes() {
		w.up(n)
	}
	w.awaitSeats(w.clerk())
	ref := g.OpenPull(botworld.Writer, "Improve it", files{"on-build": hold("building")})
	var comments []struct{ Body string }
	awaitComment := func(text string) {
		w.eventually("the comment says "+text, func() bool {
			g.Do(botworld.Owner, fmt.Sprintf("GET %s/issues/%d/comments", testforge.Repo, ref.PR), nil, &comments)
			return strings.Contains(fmt.Sprint(comments), text)
		})
	}
	w.awaitMark("building")

	w.clerk().Kill()
	w.awaitOffice(w.Nodes()[1:3]...)
	w.mark("go")
	awaitComment("passed")
	if len(comments) != 1 {
		t.Errorf("the pull request has the comments %v", comments)
	}
	w.up(add(botworld.Writer, `network: {clerk: ""}`)) // which only NETINIT tells of the new clerk
	w.eventually("Gitea merges it", func() bool { return g.Merge(ref) == nil })
	for _, n := range w.Nodes()[1:] {
		w.awaitBot(n, g.Tip())
	}
}
