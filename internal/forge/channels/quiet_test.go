package channels

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// A loneNode is the only node of its network.
type loneNode struct {
	Node
	addr  netcache.Addr
	cache *netcache.Cache
}

func (n loneNode) Addr() netcache.Addr { return n.addr }

func (n loneNode) View(look func(*netcache.State)) <-chan struct{} {
	return n.cache.View(look)
}

func (loneNode) SetRecord(context.Context, string, any) error { return nil }

type quietBot struct {
	*Issues
	t       *testing.T
	channel bwaadcast.Channel
	batches int
}

func newChannel(c bwaadcast.Channel) *mockgithub.Server {
	hub := mockgithub.New("acme/bot", nil)
	hub.SetLimits(mockgithub.Limits{Requests: 10_000, WritesPerMinute: 1000, WritesPerHour: 1000})
	hub.OpenIssue("acme", "[bwaa] "+string(c))
	return hub
}

const quietConfig = `github: {repo: acme/bot, token: %s, api_url: "http://127.0.0.1:1"}
network: {secret: secret}
bot: {run: bot}
bwaadcast: {quiet: true, issues: {%s: 1}}
`

// newQuietBot returns a bot with a new disk.
func newQuietBot(t *testing.T, hub *mockgithub.Server, c bwaadcast.Channel, addr netcache.Addr) *quietBot {
	cfg := testenv.Must(config.Parse("config.yaml", fmt.Sprintf(quietConfig, mockgithub.Token("acme"), c)))
	testenv.OK(t, cfg.ForNode())
	notes := testenv.Must(netcache.Open(filepath.Join(t.TempDir(), "cache")))
	t.Cleanup(func() { testenv.OK(t, notes.Close()) })
	_, key, _ := ed25519.GenerateKey(nil)
	head := netcache.Head(strings.Repeat("a", 40))
	testenv.OK(t, notes.Commit(netcache.TakeOffice{Bot: netcache.Bot{
		Addr: addr, Key: keyOf(key), User: "acme", Release: netcache.Release{Head: head, Home: head},
		Condition: netcache.Condition{Level: netcache.Level},
	}}, key, nil))
	writes := testenv.Must(budget.New(config.Writes{PerMinute: 1000, PerHour: 1000}, addr, notes))
	return &quietBot{t: t, channel: c, Issues: &Issues{
		Config: cfg, GitHub: testenv.Must(github.New(cfg.GitHub, hub, writes)),
		Node: loneNode{addr: addr, cache: notes}, Key: key, Notes: notes,
	}}
}

func (b *quietBot) batch(posts ...bwaadcast.Post) bwaadcast.Batch {
	b.batches++
	for i := range posts {
		p := &posts[i]
		p.Channel, p.At = b.channel, time.Unix(int64(b.batches), 0)
		p.User, p.Addr, p.Key = "acme", b.Node.Addr(), keyOf(b.Key)
	}
	return bwaadcast.Batch{ID: fmt.Sprint(keyOf(b.Key), b.batches), Channel: b.channel, Posts: posts}
}

func (b *quietBot) say(posts ...bwaadcast.Post) {
	b.t.Helper()
	testenv.OK(b.t, b.Send(b.t.Context(), b.batch(posts...)))
}

// ranksIn lists the ranks that each comment of the channel states.
func ranksIn(hub *mockgithub.Server) string {
	var all [][]int
	for _, comment := range hub.Issue(1).Comments {
		batch, _ := Parse(comment.Body)
		var ranks []int
		for _, p := range batch.Posts {
			ranks = append(ranks, p.Rank)
		}
		all = append(all, ranks)
	}
	return fmt.Sprint(all)
}

func TestAQuietBotKeepsOneComment(t *testing.T) {
	hub := newChannel(bwaadcast.Rank)
	expect := func(after, want string) {
		t.Helper()
		if got := ranksIn(hub); got != want {
			t.Fatalf("after %s the comments have %s, want %s", after, got, want)
		}
	}
	a, b := newQuietBot(t, hub, bwaadcast.Rank, "127.0.0.1:1"), newQuietBot(t, hub, bwaadcast.Rank, "127.0.0.1:2")
	a.say()
	b.say(bwaadcast.Post{Rank: 9})
	a.say(bwaadcast.Post{Rank: 1})
	expect("two bots of one account have joined", "[[1] [9]]")

	a.comments = nil
	if a.Unprepared(bwaadcast.Rank) {
		t.Error("a restart forgets the comment")
	}
	a.say(bwaadcast.Post{Rank: 2})
	expect("a restart", "[[1 2] [9]]")

	hub.EditComment(hub.Issue(1).Comments[0].ID, "a writer's words")
	a.say(bwaadcast.Post{Rank: 3})
	expect("a writer's edit", "[[1 2 3] [9]]")

	hub.Comment(1, "stranger", hub.Issue(1).Comments[0].Body)
	hub.EditComment(hub.Issue(1).Comments[0].ID, "")
	for _, rank := range []int{4, 5} { // the first makes a comment, and the second edits it
		batch := a.batch(bwaadcast.Post{Rank: rank})
		hub.SetFault(func(w http.ResponseWriter, r *http.Request, serve http.Handler) {
			if r.Method == map[int]string{4: http.MethodPost, 5: http.MethodPatch}[rank] {
				w.WriteHeader(http.StatusBadGateway)
				w = httptest.NewRecorder()
			}
			serve.ServeHTTP(w, r)
		})
		if a.Send(t.Context(), batch) == nil {
			t.Fatal("the reply was not lost")
		}
		hub.SetFault(nil)
		batch.Tried = time.Now()
		testenv.OK(t, a.Send(t.Context(), batch))
		testenv.OK(t, a.Send(t.Context(), batch))
	}
	expect("a copy, a deletion and lost replies", "[[9] [1 2 3] [1 2 3 4 5]]")

	a = newQuietBot(t, hub, bwaadcast.Rank, "127.0.0.1:1")
	a.say()
	expect("a lost disk", "[[9] [1 2 3] [1 2 3 4 5]]")
	a.say(bwaadcast.Post{Rank: 6})
	expect("the next post", "[[9] [1 2 3] [6]]")
}

func TestAQuietCommentKeepsWithinItsLimits(t *testing.T) {
	hub := newChannel(bwaadcast.Behavior)
	b := newQuietBot(t, hub, bwaadcast.Behavior, "127.0.0.1:1")
	for _, c := range []struct{ posts, size, want int }{
		{70, 1, 70}, {1, 1, keptPosts}, {3, 7900, 50}, {3, 7900, 50}, {3, 7900, 7},
	} {
		b.say(slices.Repeat([]bwaadcast.Post{{Text: strings.Repeat("x", c.size)}}, c.posts)...)
		body := hub.Issue(1).Comments[0].Body
		if batch, _ := Parse(body); len(batch.Posts) != c.want {
			t.Errorf("after %+v it has %d posts in %d bytes", c, len(batch.Posts), len(body))
		}
	}
}

func TestAnEditedPostCountsOnlyWithItsBotsSignature(t *testing.T) {
	hub := newChannel(bwaadcast.Rank)
	b := newQuietBot(t, hub, bwaadcast.Rank, "127.0.0.1:1")
	b.say(bwaadcast.Post{Rank: 1})
	old := hub.Issue(1).Comments[0]
	b.say(bwaadcast.Post{Rank: 2, Text: "two"})
	body := hub.Issue(1).Comments[0].Body
	rank := func() int {
		ranks := testenv.Must((&Directory{Config: b.Config, GitHub: b.GitHub}).Ranks(t.Context()))
		return ranks[bwaadcast.Speaker{User: "acme", Addr: b.Node.Addr(), Key: keyOf(b.Key)}].Rank
	}
	_, unsigned, _ := strings.Cut(body, "\n\n")
	_, otherKey, _ := ed25519.GenerateKey(nil)
	for name, edit := range map[string]string{
		"another rank": strings.Replace(body, `"rank":2`, `"rank":7`, 1),
		"other words":  strings.Replace(body, "two\n", "seven\n", 1),
		"no signature": unsigned,
		"another key":  sign(otherKey, b.Node.Addr(), unsigned),
		"a short key":  strings.Replace(body, string(keyOf(b.Key)), "AAAA", 1),
	} {
		if hub.EditComment(old.ID, edit); rank() != 0 {
			t.Errorf("a comment with %s counts", name)
		}
	}
	hub.EditComment(old.ID, body)
	if hub.Comment(1, "acme", old.Body); rank() != 2 {
		t.Errorf("with an old body pasted after it, the rank is %d", rank())
	}
}

func TestTheClerkClaimsItsOfficeInAnUneditedComment(t *testing.T) {
	hub := newChannel(bwaadcast.Netinit)
	a := newQuietBot(t, hub, bwaadcast.Netinit, "127.0.0.1:1")
	b := newQuietBot(t, hub, bwaadcast.Netinit, "127.0.0.1:2")
	expect := func(after string, comments int, want string) {
		t.Helper()
		var got []netcache.Addr
		for _, clerk := range testenv.Must((&Directory{Config: a.Config, GitHub: a.GitHub}).Clerks(t.Context())) {
			got = append(got, clerk.Addr)
		}
		if n := len(hub.Issue(1).Comments); n != comments || fmt.Sprint(got) != want {
			t.Fatalf("after %s, %d comments name %v; want %d and %s", after, n, got, comments, want)
		}
	}
	claim := bwaadcast.Post{Role: netcache.Clerk}
	a.say()
	a.say(claim)
	a.say(claim)
	expect("a restart", 2, "[127.0.0.1:1]")
	hub.EditComment(hub.Issue(1).Comments[1].ID, "")
	expect("the loss of all but the signed claim", 1, "[]")
	a.say(claim)
	b.say(claim)
	a.say(claim)
	expect("a deputy's term", 4, "[127.0.0.1:2 127.0.0.1:1]")
}
