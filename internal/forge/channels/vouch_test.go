package channels

import (
	"context"
	"net/http"
	"slices"
	"testing"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestOnlyTheClerksAccountVouchesForAKeyFromElsewhere(t *testing.T) {
	hub := mockgithub.New("acme/bot", nil)
	cfg := testenv.Must(config.Parse("config.yaml", "github: {repo: acme/bot, token: "+mockgithub.Token("acme")+"}"))
	cfg.GitHub.APIURL = "http://127.0.0.1:1/"
	claim := func(addr netcache.Addr, key netcache.Key) bwaadcast.Post {
		return bwaadcast.Post{Channel: bwaadcast.Netinit, Role: netcache.Clerk, Addr: addr, Key: key}
	}
	const first, second, member = "127.0.0.1:1", "127.0.0.1:2", "127.0.0.1:3"
	posts := []bwaadcast.Post{claim(member, "c"), claim(first, "a"), claim(second, "b")}
	d := &Directory{
		Config: cfg, GitHub: testenv.Must(github.New(cfg.GitHub, hub, &budget.Budget{})),
		Elsewhere: func(context.Context, bwaadcast.Channel) ([]bwaadcast.Post, error) { return posts, nil },
	}
	issue := hub.OpenIssue("acme", "[bwaa] NETINIT")
	for i, account := range []string{"member", "acme", "acme"} {
		hub.Comment(issue, account, testenv.Must(Format(bwaadcast.Batch{Posts: posts[i : i+1]})))
	}
	expect := func(why string, want ...peer.Target) {
		t.Helper()
		if got, err := d.Clerks(t.Context()); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: the clerks are %v (%v), want %v", why, got, err, want)
		}
	}
	unvouched, vouched := peer.Target{Addr: member}, peer.Target{Addr: second, Key: "b"}
	expect("at first", unvouched, peer.Target{Addr: first, Key: "a"}, vouched)
	posts = append(posts, claim(first, "c"))
	expect("with another key at a clerk's address", unvouched, vouched, peer.Target{Addr: first})
	hub.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { w.WriteHeader(http.StatusBadGateway) })
	expect("without GitHub", unvouched, peer.Target{Addr: second}, peer.Target{Addr: first})
}
