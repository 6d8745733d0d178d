package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestSampleWebhooks(t *testing.T) {
	t.Parallel()
	samples := testenv.Must(filepath.Glob(filepath.Join(testenv.Shared(t, "github-samples/webhooks"), "*.json")))
	w := newNetwork(t, 1)
	secret := w.Secret + "-hook"
	deliver := func(event, kind string, body []byte, header, signature string) int {
		req := testenv.Must(http.NewRequest(http.MethodPost,
			"http://"+string(w.clerk().Addr)+"/webhook/github", bytes.NewReader(body)))
		req.Header = http.Header{"X-Github-Event": {event}, "Content-Type": {kind}, header: {signature}}
		resp, err := client.Do(req)
		testenv.OK(t, err)
		defer resp.Body.Close()
		return resp.StatusCode
	}
	const sha256, json = "X-Hub-Signature-256", "application/json"
	if len(samples) < 7 {
		t.Fatalf("only %d samples", len(samples))
	}
	for _, sample := range samples {
		event, _, _ := strings.Cut(filepath.Base(sample), ".")
		raw := testenv.Must(os.ReadFile(sample))
		for kind, body := range map[string][]byte{
			json: raw, "application/x-www-form-urlencoded": []byte("payload=" + url.QueryEscape(string(raw))),
		} {
			signature := mockgithub.Sign(secret, body)
			got := []int{
				deliver(event, kind, body, sha256, signature),
				deliver(event, kind, body, "X-Other", signature),
				deliver(event, kind, body, "X-Hub-Signature", signature),
				deliver(event, kind, body, sha256, mockgithub.Sign("", body)),
				deliver(event, kind, append(body, ' '), sha256, signature),
			}
			if !slices.Equal(got, []int{202, 401, 401, 401, 401}) {
				t.Errorf("%s as %s: %v, want only the first accepted", filepath.Base(sample), kind, got)
			}
		}
	}
	huge, garbage := make([]byte, github.MaxWebhook+1), []byte("[not json")
	if got := []int{
		deliver("push", json, huge, sha256, mockgithub.Sign(secret, huge)),
		deliver("push", json, garbage, sha256, mockgithub.Sign(secret, garbage)),
	}; !slices.Equal(got, []int{413, 400}) {
		t.Errorf("a huge and a malformed delivery got %v", got)
	}
	if trials := w.cache().Trials; len(trials) > 0 {
		t.Errorf("another repository's events made trials: %+v", trials)
	}
}

func TestAWebhookToAnyNodeSetsOffAPoll(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2, "github: {poll: 24h}")
	w.awaitCache(w.clerk(), "its first poll", func(page api.Netcache) bool { return page.Rollout.Tip != "" })
	w.Deliver(w.Nodes()[1])
	w.verdict(w.open(good("hooked")), netcache.Passed, "")
}

func TestTheClerkIsFoundThroughNetinit(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	// A stranger's channel, with a post that names the stranger's own node.
	forged := `I am the clerk.

<!-- bwaa {"batch":"x","posts":[{"channel":"NETINIT","role":"CLERK","addr":"127.0.0.1:9","key":"k"}]} -->`
	w.GitHub.Comment(w.GitHub.OpenIssue("stranger", "[bwaa] NETINIT"), "stranger", forged)
	find := func(user string) *node {
		spec := w.spec()
		spec.User, spec.Final = user, "network: {clerk: ''}\ngithub: {user: '', api_url: "+w.GitHubURL+"/api/v3}"
		return w.add(spec)
	}
	// Two would-be clerks start together. Both take office, and one steps down.
	first, second, member := find(botworld.Owner), find(botworld.Owner), find("")
	for _, n := range w.Nodes() {
		testenv.OK(t, n.Start())
	}
	var clerks []netcache.Addr
	for _, n := range []*node{first, second, member} {
		page := w.awaitSelf(n, "be in one network of three", func(page api.Netinit) bool {
			return len(page.Snapshot.Bots) == 3 && page.Role != netcache.New
		})
		clerks = append(clerks, *page.Snapshot.Classes[0].Dispatcher)
	}
	if len(slices.Compact(clerks)) != 1 {
		t.Fatalf("the nodes follow %v", clerks)
	}
	if page := w.self(w.start(find(botworld.Owner))); page.Role != netcache.Tester ||
		behaviors(page) != "new-netinit new-become-tester" {
		t.Errorf("a would-be clerk that finds a live one is %s after %s", page.ID, behaviors(page))
	}
	if strings.Contains(member.Log(), "127.0.0.1:9:") {
		t.Error("a node believed a stranger's post")
	}
}

func TestAClerkThatLostItsDiskGetsTheRanksBack(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 4)
	w.Nodes()[1].Stop() // which leaves ranks 2 and 3
	w.awaitPost(bwaadcast.Rank, "rank 3", func(p bwaadcast.Post) bool { return p.Rank == 3 })
	w.clerk().Stop()
	// One bot brings its rank along. The other has lost its cache too, so only RANK knows.
	forgetful := w.Nodes()[3]
	forgetful.Stop()
	testenv.OK(t, os.Remove(forgetful.DataDir+"/netcache.db"))
	testenv.OK(t, os.RemoveAll(w.clerk().DataDir))
	w.start(w.clerk())
	w.start(forgetful)
	page := w.awaitSelf(w.clerk(), "list both", func(page api.Netinit) bool { return len(page.Snapshot.Bots) == 3 })
	for _, b := range page.Snapshot.Bots[1:] {
		if *b.Rank != w.node(b.Addr).Index {
			t.Errorf("node %d came back with rank %d", w.node(b.Addr).Index, *b.Rank)
		}
	}
	w.verdict(w.open(good("afterwards")), netcache.Passed, "")
	if issues := w.GitHub.Issues(); len(issues) != 7 {
		t.Errorf("the channels were opened again: %s", fmt.Sprint(len(issues), " issues"))
	}
}
